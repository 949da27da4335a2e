package ber

import (
	"slices"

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
	return e.buf, nil
}

type encoder struct {
	unsupported
	tagging
	buf   []byte
	start int // of this PDU in buf
}

func (e *encoder) constructed(t asn.Tag, contents func() error) error {
	e.buf = appendConstructedTag(e.buf, t)
	start := len(e.buf)
	if err := contents(); err != nil {
		return err
	}
	var length [9]byte
	e.buf = slices.Insert(e.buf, start, AppendLength(length[:0], len(e.buf)-start)...)
	return nil
}

func (e *encoder) Offset() int { return len(e.buf) - e.start }

func (e *encoder) Bool(_ string, v bool) (bool, error) {
	var octet byte
	if v {
		octet = 0xff
	}
	e.buf = append(e.buf, Boolean, 1, octet)
	return v, nil
}

func (e *encoder) Int(_ string, v int64, _ asn.Range) (int64, error) {
	e.buf = AppendInt(e.buf, Integer, v)
	return v, nil
}

func (e *encoder) Enum(_ string, v int, _ asn.Names) (int, error) {
	e.buf = AppendInt(e.buf, Enumerated, int64(v))
	return v, nil
}

func (e *encoder) Flags(_ string, v uint8, bits asn.Names) (uint8, error) {
	unused := byte(8 - len(bits))
	e.buf = append(e.buf, BitString, 2, unused, v<<unused)
	return v, nil
}

func (e *encoder) Octets(_ string, v []byte, _ asn.Range) ([]byte, error) {
	e.buf = append(AppendLength(append(e.buf, OctetString), len(v)), v...)
	return v, nil
}

func (e *encoder) Sequence(_ string, _ asn.Shape, _ asn.Additions, fields func() error) (asn.Additions, error) {
	return nil, e.constructed(e.sequenceTag(), fields)
}

func (*encoder) Present(_ string, v bool) (bool, error) { return v, nil }

// List writes a SET OF, the only list in these modules.
func (e *encoder) List(_ string, n int, item func() error) error {
	return e.constructed(universal(set), func() error {
		for range n {
			if err := item(); err != nil {
				return err
			}
		}
		return nil
	})
}

func (e *encoder) Choice(_ string, i int, c *asn.Alternatives, alternative func(int) error) error {
	e.choose(c, i)
	return alternative(i)
}
