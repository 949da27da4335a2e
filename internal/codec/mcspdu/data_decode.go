package mcspdu

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/ber"
	"github.com/mapgw/mapgw/internal/codec/per"
)

// The fast paths here take the usual encodings and give up on all else, so that
// the general codec alone deals with rare forms and words the errors.

const (
	// firstDataV1 is the identifier octet of SendDataRequest in BER.
	firstDataV1 = byte(asn.Application) | ber.Constructed | firstData

	// Version 3's extension bit is the last of the first octet, and its presence bits begin the second.
	v3Extended     = 0x01
	v3HasReference = 0x80
	v3HasTotal     = 0x40
	v3HasPrivate   = 0x20
	v3Reliable     = 0x80

	maxUserOffset = math.MaxUint16 - MinDynamicID
)

// DecodeData reads b into d if it is a data PDU, and returns false and no error
// for anything else. It allocates only for d.Extra, for user data that came in
// fragments, and for unusual encodings.
func DecodeData(v Version, b []byte, d *Data) (isData bool, err error) {
	return new(DataDecoder).Decode(v, b, d)
}

// A DataDecoder spares a stream of PDUs the allocation of their Extra, by sharing it
// among those that agree in it.
type DataDecoder struct {
	Nesting Nesting
	extra   *DataExtra // the last one made
}

// Decode is [DecodeData].
func (c *DataDecoder) Decode(v Version, b []byte, d *Data) (isData bool, err error) {
	form, ok := dataForm(v, b)
	if !ok {
		return false, nil
	}
	*d = Data{}
	d.setForm(form)
	if rest, ok := d.cutHeader(v, b); ok && c.cutBody(d, v, b, rest) {
		return true, nil
	}
	p, err := c.Nesting.decode(domainSyntaxes[v], b)
	if general, ok := p.(*Data); ok {
		*d = *general
		return true, nil
	}
	return err != nil, err
}

// DecodeDataHeader reads the routing fields from the start of a data PDU
// (A.9.7), and leaves d with no UserData and no Extra. It returns false if
// prefix is another PDU, is malformed, or ends before the segmentation flags.
func DecodeDataHeader(v Version, prefix []byte, d *Data) bool {
	form, ok := dataForm(v, prefix)
	if !ok {
		return false
	}
	*d = Data{}
	d.setForm(form)
	if _, ok := d.cutHeader(v, prefix); ok {
		return true
	}
	*d, ok = decodeHeaderGenerally(v, prefix)
	return ok
}

var errHeaderRead = errors.New("the header has been read")

func decodeHeaderGenerally(v Version, prefix []byte) (Data, bool) {
	s := domainSyntaxes[v]
	decode := per.Decode
	if v == Version1 {
		decode = ber.DecodePrefix
	}
	var d Data
	var i int
	err := decode(prefix, s.Module, func(w *asn.Walker) {
		asn.Choice(w, "", &i, &s.Choice, func(name string) {
			if i >= firstData && i < firstData+len(dataNames) {
				d.setForm(byte(i - firstData))
				d.walkAround(w, name, func() { w.Fail(errHeaderRead) })
			}
		})
	})
	d.Extra = nil
	return d, errors.Is(err, errHeaderRead)
}

// dataForm tells from its first octet which data PDU b is, if any.
func dataForm(v Version, b []byte) (form byte, ok bool) {
	if len(b) == 0 {
		return 0, false
	}
	switch v {
	case Version1:
		form = b[0] - firstDataV1
	case Version2:
		form = b[0]>>2 - firstData
	case Version3:
		form = b[0]>>1 - firstData
	default:
		return 0, false
	}
	return form, int(form) < len(dataNames)
}

// cutHeader reads the fields before the user data.
func (d *Data) cutHeader(v Version, b []byte) (rest []byte, ok bool) {
	switch {
	case v == Version1:
		return d.cutHeaderBER(b)
	case v == Version2 && len(b) >= 6:
		d.setFlags(b[5] >> 4)
		return b[6:], d.setIDs(b[1:])
	case v == Version3 && len(b) >= 7:
		d.Unreliable = b[6]&v3Reliable == 0
		// The flags follow the reliability bit, or start an octet after the reference.
		flags := b[6] >> 2 & 0x1f
		rest := b[7:]
		if b[1]&v3HasReference != 0 {
			if len(b) < 10 {
				return nil, false
			}
			flags = b[9] >> 3
			rest = b[10:]
		}
		d.setFlags(flags)
		const unknownPriority = 0x10
		return rest, flags&unknownPriority == 0 && d.setIDs(b[2:])
	}
	return nil, false
}

func (d *Data) setIDs(b []byte) bool {
	offset := binary.BigEndian.Uint16(b)
	d.Initiator = UserID(offset) + MinDynamicID
	d.Channel = ChannelID(binary.BigEndian.Uint16(b[2:]))
	return offset <= maxUserOffset
}

// setFlags takes the priority and the segmentation from the low four bits.
func (d *Data) setFlags(f byte) {
	d.Priority = Priority(f >> 2 & 3)
	d.Begin = f&2 != 0
	d.End = f&1 != 0
}

func (d *Data) cutHeaderBER(b []byte) (rest []byte, ok bool) {
	_, b, ok0 := ber.CutHeader(b, b[0])
	initiator, b, ok1 := ber.CutInt(b, ber.Integer)
	channel, b, ok2 := ber.CutInt(b, ber.Integer)
	priority, b, ok3 := ber.CutInt(b, ber.Enumerated)
	if !ok0 || !ok1 || !ok2 || !ok3 ||
		!dynamicIDs.Contains(initiator) || !channelIDs.Contains(channel) || priority > int64(PriorityLow) ||
		len(b) < 4 || [3]byte(b) != [3]byte{ber.BitString, 2, 6} {
		return nil, false
	}
	d.Initiator = UserID(initiator)
	d.Channel = ChannelID(channel)
	d.setFlags(byte(priority)<<2 | b[3]>>6)
	return b[4:], true
}

// cutBody reads rest, which is what cutHeader left of pdu.
func (c *DataDecoder) cutBody(d *Data, v Version, pdu, rest []byte) (ok bool) {
	if v == Version1 {
		length, contents, _ := ber.CutHeader(pdu, pdu[0])
		n, data, ok := ber.CutHeader(rest, ber.OctetString)
		d.UserData = data[:len(data):len(data)]
		return ok && n == len(data) && length == len(contents)
	}
	d.UserData, rest, ok = per.CutOctets(rest)
	if !ok || v == Version2 {
		return ok && len(rest) == 0
	}
	if pdu[0]&v3Extended != 0 || pdu[1]&v3HasPrivate != 0 {
		return false
	}
	if pdu[1]&(v3HasReference|v3HasTotal) != 0 {
		x := DataExtra{HasDomainReferenceID: pdu[1]&v3HasReference != 0, HasTotalDataSize: pdu[1]&v3HasTotal != 0}
		if x.HasDomainReferenceID {
			x.DomainReferenceID = binary.BigEndian.Uint16(pdu[7:])
		}
		if x.HasTotalDataSize {
			x.TotalDataSize, rest, ok = per.CutInt(rest)
		}
		d.Extra = c.share(x)
	}
	return ok && len(rest) == 0
}

// share takes an x with no rare fields.
func (c *DataDecoder) share(x DataExtra) *DataExtra {
	if last := c.extra; last == nil ||
		last.HasDomainReferenceID != x.HasDomainReferenceID || last.DomainReferenceID != x.DomainReferenceID ||
		last.HasTotalDataSize != x.HasTotalDataSize || last.TotalDataSize != x.TotalDataSize {
		c.extra = new(x)
	}
	return c.extra
}
