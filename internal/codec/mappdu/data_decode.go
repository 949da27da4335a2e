package mappdu

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/per"
)

// dataIndex is the first six bits of a Data PDU: no extension, and its place in MAPPDU.
const dataIndex = 6

// DecodeData reads b into d if it is a Data PDU, and returns false and no error
// for anything else. It reuses d.Frames, and otherwise allocates only for
// extensions and for frames that came in PER fragments.
func DecodeData(b []byte, d *Data) (isData bool, err error) {
	if len(b) == 0 || b[0]>>2 != dataIndex {
		return false, nil
	}
	*d = Data{Frames: d.Frames[:0]}
	if rest, ok := d.cutPlain(b, false); ok && len(rest) == 0 {
		return true, nil
	}
	// The general codec alone deals with rare forms and words the errors.
	p, err := Decode(b)
	if general, ok := p.(*Data); ok {
		general.Frames = append(d.Frames[:0], general.Frames...)
		*d = *general
	}
	return true, err
}

// cutPlain reads a PDU with no extension of any kind, and gives up on all else. If
// tagged is set, the PDU's own parameters may follow, and are left in rest.
func (d *Data) cutPlain(b []byte, tagged bool) (rest []byte, ok bool) {
	const descriptor, parameters = 0b010, 0b001
	allowed := uint16(descriptor)
	if tagged {
		allowed |= parameters
	}
	r := bitReader{buf: b, pos: 6}
	d.Descriptor.Present = r.flags(3, allowed)&descriptor != 0
	if d.Descriptor.Present {
		d.Descriptor.Value.read(&r)
	}
	if r.failed {
		return nil, false
	}
	n, b, ok := per.CutLength(b[(r.pos+7)/8:])
	if !ok || n >= per.FragmentUnit || n > len(b)/FrameLen(0) {
		return nil, false
	}
	d.Frames = slices.Grow(d.Frames, n)[:n]
	for i := range d.Frames {
		if len(b) == 0 || b[0]&frameExtended != 0 {
			return nil, false
		}
		f := &d.Frames[i]
		f.First = b[0]&frameFirst != 0
		f.Last = b[0]&frameLast != 0
		f.Extra = nil
		f.UserData, b, ok = per.CutOctets(b[1:])
		if !ok {
			return nil, false
		}
	}
	return b, true
}

// The first octet of a frame.
const (
	frameExtended = 0xc0 // the extension bit, and the presence of non-standard parameters
	frameFirst    = 0x20
	frameLast     = 0x10
)

func (p *Descriptor) read(r *bitReader) {
	const flow, reference, forward = 0b01000, 0b00100, 0b00001
	f := r.flags(5, flow|reference|forward)
	p.Flow.Present = f&flow != 0
	p.DomainReferenceID.Present = f&reference != 0
	p.UnicastForward = f&forward != 0
	p.Sequence = r.number(asn.Uint16)
	if p.Flow.Present {
		p.Flow.Value.read(r)
	}
	if p.DomainReferenceID.Present {
		p.DomainReferenceID.Value = r.number(asn.Uint16)
	}
}

func (p *FlowID) read(r *bitReader) {
	const sender, metachannel, kind = 0b01000, 0b00100, 0b00010
	f := r.flags(5, sender|metachannel|kind)
	p.Sender.Present = f&sender != 0
	p.Metachannel.Present = f&metachannel != 0
	p.Type.Present = f&kind != 0
	if p.Sender.Present {
		p.Sender.Value = SenderID(r.number(senderIDs))
	}
	if m := &p.Metachannel.Value; p.Metachannel.Present {
		r.flags(1, 0)
		m.Channel = ChannelID(r.number(channelIDs))
		m.Reliability.Kind = ReliabilityKind(r.bits(3, uint16(Unreliable)))
		m.Priority = Priority(r.bits(4, 15))
	}
	if p.Type.Present {
		p.Type.Value.Kind = DataKind(r.bits(3, uint16(DataProxy)))
	}
}

// bitReader fails at the end of buf, and on any value that the fast path does not expect.
type bitReader struct {
	buf    []byte
	pos    int
	failed bool
}

// bits reads up to 8 bits, or 16 aligned ones, whose value may be limit at most.
func (r *bitReader) bits(width int, limit uint16) uint16 {
	end := r.pos + width
	if end > 8*len(r.buf) {
		r.failed = true
		return 0
	}
	window := uint32(r.buf[r.pos/8])<<8 | uint32(r.buf[(end-1)/8])
	v := uint16(window >> (-end & 7) & (1<<width - 1))
	r.pos = end
	r.failed = r.failed || v > limit
	return v
}

// flags reads bits of which only the allowed may be set. The others are extension
// bits, and the presence bits of non-standard parameters.
func (r *bitReader) flags(width int, allowed uint16) uint16 {
	v := r.bits(width, allowed)
	r.failed = r.failed || v&^allowed != 0
	return v
}

// number reads an INTEGER whose range takes two octets.
func (r *bitReader) number(in asn.Range) uint16 {
	r.pos = (r.pos + 7) &^ 7
	return uint16(in.Min) + r.bits(16, uint16(in.Max-in.Min))
}
