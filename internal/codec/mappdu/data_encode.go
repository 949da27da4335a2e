package mappdu

import "github.com/mapgw/mapgw/internal/codec/per"

// AppendData appends the encoding of d, which must be valid, as a decoded one is.
// It allocates only to grow dst, or if d has extensions.
func AppendData(dst []byte, d *Data) []byte {
	if !d.plain() {
		return append(dst, encodeGenerally(*d)...)
	}
	h := d.header()
	dst, _ = per.AppendLength(append(dst, h.buf[:h.len()]...), len(d.Frames))
	for i := range d.Frames {
		f := &d.Frames[i]
		var flags byte
		if f.First {
			flags |= frameFirst
		}
		if f.Last {
			flags |= frameLast
		}
		dst = per.AppendOctets(append(dst, flags), f.UserData)
	}
	return dst
}

// DataLen returns how much AppendData adds. Besides the frames themselves,
// their count takes one more octet from the 128th on.
func DataLen(d *Data) int {
	if !d.plain() {
		return len(encodeGenerally(*d))
	}
	h := d.header()
	n := h.len() + per.OctetsLen(len(d.Frames)) - len(d.Frames)
	for i := range d.Frames {
		n += FrameLen(len(d.Frames[i].UserData))
	}
	return n
}

// FrameLen returns the encoded length of a frame with no Extra.
func FrameLen(userData int) int { return 1 + per.OctetsLen(userData) }

// encodeGenerally takes a copy, so that the fast path's argument can stay on the stack.
func encodeGenerally(d Data) []byte {
	b, err := Append(nil, &d)
	if err != nil {
		panic("mappdu: invalid Data: " + err.Error())
	}
	return b
}

// plain reports whether d has no extension of any kind, and its frames need no fragments.
func (d *Data) plain() bool {
	for i := range d.Frames {
		if d.Frames[i].Extra != nil {
			return false
		}
	}
	p := &d.Descriptor.Value
	f := &p.Flow.Value
	m := &f.Metachannel.Value
	return len(d.Frames) < per.FragmentUnit && d.Unextended() && p.Unextended() && f.Unextended() &&
		len(m.Additions) == 0 && m.Reliability.Kind <= Unreliable && f.Type.Value.Kind <= DataProxy
}

// header encodes all that precedes the frames of a plain PDU.
func (d *Data) header() (w bitWriter) {
	w.bits(dataIndex, 6)
	w.flags(false, d.Descriptor.Present, false)
	if !d.Descriptor.Present {
		return w
	}
	p := &d.Descriptor.Value
	w.flags(false, p.Flow.Present, p.DomainReferenceID.Present, false, p.UnicastForward)
	w.number(p.Sequence)
	if p.Flow.Present {
		p.Flow.Value.write(&w)
	}
	if p.DomainReferenceID.Present {
		w.number(p.DomainReferenceID.Value)
	}
	return w
}

func (p *FlowID) write(w *bitWriter) {
	w.flags(false, p.Sender.Present, p.Metachannel.Present, p.Type.Present, false)
	if p.Sender.Present {
		w.number(uint16(p.Sender.Value) - uint16(senderIDs.Min))
	}
	if m := &p.Metachannel.Value; p.Metachannel.Present {
		w.flags(false)
		w.number(uint16(m.Channel) - uint16(channelIDs.Min))
		w.bits(byte(m.Reliability.Kind), 3)
		w.bits(byte(m.Priority), 4)
	}
	if p.Type.Present {
		w.bits(byte(p.Type.Value.Kind), 3)
	}
}

// bitWriter has room for the longest plain header, 14 octets, and slack for bits.
type bitWriter struct {
	buf [16]byte
	pos int
}

func (w *bitWriter) len() int { return (w.pos + 7) / 8 }

// bits writes the low width bits of v.
func (w *bitWriter) bits(v byte, width int) {
	window := uint16(v) << (16 - width) >> (w.pos % 8)
	w.buf[w.pos/8] |= byte(window >> 8)
	w.buf[w.pos/8+1] |= byte(window)
	w.pos += width
}

func (w *bitWriter) flags(flags ...bool) {
	for _, set := range flags {
		if set {
			w.buf[w.pos/8] |= 0x80 >> (w.pos % 8)
		}
		w.pos++
	}
}

// number writes two aligned octets.
func (w *bitWriter) number(v uint16) {
	i := w.len()
	w.buf[i] = byte(v >> 8)
	w.buf[i+1] = byte(v)
	w.pos = 8 * (i + 2)
}
