package per

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// Rules pairs Decode and Append.
var Rules = asn.Rules{Decode: Decode, Append: Append}

// Append appends the encoding of the value that walk describes. On an error it returns dst as it was.
func Append(dst []byte, m asn.Module, walk func(*asn.Walker)) ([]byte, error) {
	e := encoder{buf: dst, start: len(dst)}
	if err := asn.Encode(&e, m, walk); err != nil {
		return dst, err
	}
	if len(e.buf) == len(dst) {
		// No complete encoding is empty.
		return append(dst, 0), nil
	}
	return e.buf, nil
}

type encoder struct {
	buf      []byte
	start    int // of this PDU in buf
	free     int // bits not yet used in the last octet
	presence int // bit position of the next flag in the innermost SEQUENCE's bitmap
}

func (e *encoder) align() { e.free = 0 }

func (e *encoder) bit(set bool) {
	if e.free == 0 {
		e.buf = append(e.buf, 0)
		e.free = 8
	}
	e.free--
	if set {
		e.buf[len(e.buf)-1] |= 1 << e.free
	}
}

func (e *encoder) bits(v int64, width int) {
	for i := width - 1; i >= 0; i-- {
		e.bit(v>>i&1 != 0)
	}
}

func (e *encoder) whole(v, limit int64) {
	width, aligned := wholeNumber(limit)
	if aligned {
		e.align()
	}
	e.bits(v, width)
}

func (e *encoder) natural(v uint64) {
	e.align()
	e.buf = appendCounted(e.buf, v, max(1, (bits.Len64(v)+7)/8))
}

func (e *encoder) octets(v []byte) {
	e.align()
	e.buf = AppendOctets(e.buf, v)
}

// open writes an open type, which is a complete encoding and so never empty.
func (e *encoder) open(v []byte) {
	if len(v) == 0 {
		v = []byte{0}
	}
	e.octets(v)
}

func (e *encoder) Offset() int { return len(e.buf) - e.start }

func (*encoder) Null(string) error { return nil }

func (e *encoder) Bool(_ string, v bool) (bool, error) {
	e.bit(v)
	return v, nil
}

func (e *encoder) Int(_ string, v int64, r asn.Range) (int64, error) {
	switch {
	case r == asn.Unbounded:
		e.align()
		e.buf = AppendInt(e.buf, v)
	case r.Max == math.MaxInt64:
		e.natural(uint64(v - r.Min))
	default:
		e.whole(v-r.Min, r.Max-r.Min)
	}
	return v, nil
}

func (e *encoder) Enum(_ string, v int, values asn.Names) (int, error) {
	e.whole(int64(v), int64(len(values)-1))
	return v, nil
}

func (e *encoder) Flags(_ string, v uint8, names asn.Names) (uint8, error) {
	e.bits(int64(v), len(names))
	return v, nil
}

func (e *encoder) Octets(_ string, v []byte, size asn.Range) ([]byte, error) {
	if size.Max == math.MaxInt64 {
		e.octets(v)
		return v, nil
	}
	// X.691 leaves a fixed size of one or two octets unaligned. T.125 has none.
	e.whole(int64(len(v))-size.Min, size.Max-size.Min)
	e.align()
	e.buf = append(e.buf, v...)
	return v, nil
}

func (e *encoder) OID(_ string, v asn.OID) (asn.OID, error) {
	e.octets([]byte(v))
	return v, nil
}

func (e *encoder) Opaque(_ string, v []byte) ([]byte, error) {
	e.buf = append(e.buf, v...)
	return v, nil
}

func (e *encoder) Sequence(_ string, s asn.Shape, unknown asn.Additions, fields func() error) (asn.Additions, error) {
	if s.Extensible {
		e.bit(len(unknown) > 0)
	}
	outer := e.presence
	e.presence = 8*len(e.buf) - e.free
	e.bits(0, s.Optionals)
	err := fields()
	e.presence = outer
	if err != nil || len(unknown) == 0 {
		return unknown, err
	}
	return unknown, e.additions(unknown)
}

func (e *encoder) additions(unknown asn.Additions) error {
	n := len(unknown)
	if n >= FragmentUnit {
		return fmt.Errorf("%d extension additions are too many", n)
	}
	long := n > smallLimit
	e.bit(long)
	if long {
		e.align()
		e.buf, _ = AppendLength(e.buf, n)
	} else {
		e.bits(int64(n-1), 6)
	}
	for _, a := range unknown {
		e.bit(a != nil)
	}
	for _, a := range unknown {
		if a != nil {
			e.open(a)
		}
	}
	return nil
}

func (e *encoder) Present(_ string, v bool) (bool, error) {
	if v {
		e.buf[e.presence/8] |= 0x80 >> (e.presence % 8)
	}
	e.presence++
	return v, nil
}

func (e *encoder) List(_ string, n int, item func() error) error {
	for count := FragmentUnit; count >= FragmentUnit; {
		e.align()
		e.buf, count = AppendLength(e.buf, n)
		n -= count
		for range count {
			if err := item(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *encoder) Choice(_ string, i int, c *asn.Alternatives, alternative func(int) error) error {
	added := i - c.Root()
	if c.Extensible {
		e.bit(added >= 0)
	}
	if added < 0 {
		e.whole(int64(i), int64(c.Root()-1))
		return alternative(i)
	}
	long := added >= smallLimit
	e.bit(long)
	if long {
		e.natural(uint64(added))
	} else {
		e.bits(int64(added), 6)
	}
	outer := *e
	*e = encoder{start: -outer.Offset()}
	err := alternative(i)
	content := e.buf
	*e = outer
	e.open(content)
	return err
}
