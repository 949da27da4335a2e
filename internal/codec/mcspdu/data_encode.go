package mcspdu

import (
	"encoding/binary"

	"github.com/mapgw/mapgw/internal/codec/ber"
	"github.com/mapgw/mapgw/internal/codec/per"
)

// AppendData appends the encoding of d, which must be valid, as a decoded one is.
// It allocates only to grow dst, or for version 3 if d.Extra has extensions.
func AppendData(dst []byte, v Version, d *Data) []byte {
	switch {
	case v == Version1:
		return d.appendBER(dst)
	case v == Version2:
		dst = d.appendIDs(append(dst, (firstData+d.form())<<2))
		return per.AppendOctets(append(dst, d.flags()<<4), d.UserData)
	case d.Extra.rare():
		return append(dst, encodeGenerally(*d)...)
	}
	x := d.Extra
	reference := x != nil && x.HasDomainReferenceID
	total := x != nil && x.HasTotalDataSize
	dst = d.appendIDs(append(dst, (firstData+d.form())<<1, bit(reference)*v3HasReference|bit(total)*v3HasTotal))
	reliable := bit(!d.Unreliable) * v3Reliable
	if reference {
		dst = append(binary.BigEndian.AppendUint16(append(dst, reliable), x.DomainReferenceID), d.flags()<<3)
	} else {
		dst = append(dst, reliable|d.flags()<<2)
	}
	dst = per.AppendOctets(dst, d.UserData)
	if total {
		dst = per.AppendInt(dst, x.TotalDataSize)
	}
	return dst
}

// Octets before the user data's length in PER, and what a domain reference adds to them.
const (
	headerLenV2  = 6
	headerLenV3  = 7
	referenceLen = 3
)

// DataLen returns how much AppendData adds.
func DataLen(v Version, d *Data) int {
	switch {
	case v == Version1:
		n := d.contentsLenBER()
		return 1 + ber.LengthLen(n) + n
	case v == Version2:
		return headerLenV2 + per.OctetsLen(len(d.UserData))
	case d.Extra.rare():
		return len(encodeGenerally(*d))
	}
	n := headerLenV3 + per.OctetsLen(len(d.UserData))
	if x := d.Extra; x != nil {
		if x.HasDomainReferenceID {
			n += referenceLen
		}
		if x.HasTotalDataSize {
			n += per.IntLen(x.TotalDataSize)
		}
	}
	return n
}

// encodeGenerally takes a copy, so that the fast path's argument can stay on the stack.
func encodeGenerally(d Data) []byte {
	b, err := domainSyntaxes[Version3].Append(nil, &d)
	if err != nil {
		panic("mcspdu: invalid Data: " + err.Error())
	}
	return b
}

func (d *Data) appendIDs(dst []byte) []byte {
	return binary.BigEndian.AppendUint32(dst, uint32(d.Initiator-MinDynamicID)<<16|uint32(d.Channel))
}

// flags is the inverse of setFlags.
func (d *Data) flags() byte {
	return byte(min(d.Priority, PriorityLow))<<2 | bit(d.Begin)<<1 | bit(d.End)
}

func (d *Data) appendBER(dst []byte) []byte {
	dst = ber.AppendLength(append(dst, firstDataV1+d.form()), d.contentsLenBER())
	dst = ber.AppendInt(dst, ber.Integer, int64(d.Initiator))
	dst = ber.AppendInt(dst, ber.Integer, int64(d.Channel))
	dst = append(dst, ber.Enumerated, 1, d.flags()>>2, ber.BitString, 2, 6, d.flags()<<6, ber.OctetString)
	return append(ber.AppendLength(dst, len(d.UserData)), d.UserData...)
}

func (d *Data) contentsLenBER() int {
	const fixed = 3 + 4 + 1 // priority, segmentation, and the user data's tag
	n := len(d.UserData)
	return ber.IntLen(int64(d.Initiator)) + ber.IntLen(int64(d.Channel)) + fixed + ber.LengthLen(n) + n
}
