package ber

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// DefaultMaxDepth bounds nesting, unless the module does. Only constructed strings can come near it.
const DefaultMaxDepth = 32

// Decode fills the value that walk describes from b, which must hold nothing else.
func Decode(b []byte, m asn.Module, walk func(*asn.Walker)) error {
	return (&decoder{buf: b, end: len(b)}).run(m, walk)
}

// DecodePrefix is Decode for the start of an encoding: a constructed value may
// claim more than b holds. walk is expected to stop itself with Fail.
func DecodePrefix(b []byte, m asn.Module, walk func(*asn.Walker)) error {
	return (&decoder{buf: b, end: len(b), prefix: true}).run(m, walk)
}

type decoder struct {
	unsupported
	tagging
	buf             []byte
	pos             int
	end             int  // of the innermost value with a definite length
	open            bool // the innermost value ends with two zero octets
	depth, maxDepth int
	prefix          bool
}

// header is a value's identifier and length.
type header struct {
	constructed bool
	length      int
}

func (d *decoder) run(m asn.Module, walk func(*asn.Walker)) error {
	d.maxDepth = cmp.Or(m.MaxDepth, DefaultMaxDepth)
	return asn.Decode(d, m, func(w *asn.Walker) {
		walk(w)
		if d.pos < len(d.buf) {
			w.Finish(fmt.Errorf("%d stray octets follow the value", len(d.buf)-d.pos))
		}
	})
}

func (d *decoder) rest() []byte { return d.buf[d.pos:d.end] }

// more reports whether the innermost constructed value has another element.
func (d *decoder) more() bool {
	b := d.rest()
	return len(b) > 0 && (!d.open || b[0] != 0)
}

func (d *decoder) header(want asn.Tag) (h header, err error) {
	tag, constructed, b, err := cutTag(d.rest())
	if err != nil {
		return h, err
	}
	if tag != want {
		return h, fmt.Errorf("tag is %v, want %v", tag, want)
	}
	length, b, err := cutLength(b)
	if err != nil {
		return h, err
	}
	if d.prefix && constructed {
		length = min(length, len(b))
	}
	switch {
	case length > len(b):
		return h, fmt.Errorf("%w: needs %d octets, %d remain", asn.ErrTruncated, length, len(b))
	case length == indefinite && !constructed:
		return h, errors.New("primitive value has an indefinite length")
	}
	d.pos = d.end - len(b)
	return header{constructed, length}, nil
}

func (d *decoder) take(n int) []byte {
	d.pos += n
	return d.buf[d.pos-n : d.pos : d.pos]
}

func (d *decoder) primitive(number int) ([]byte, error) {
	h, err := d.header(universal(number))
	if err != nil {
		return nil, err
	}
	if h.constructed {
		return nil, errors.New("value is constructed, want primitive")
	}
	return d.take(h.length), nil
}

func (d *decoder) constructed(t asn.Tag, contents func() error) error {
	h, err := d.header(t)
	if err != nil {
		return err
	}
	if !h.constructed {
		return errors.New("value is primitive, want constructed")
	}
	return d.enter(h, contents)
}

// enter runs contents inside a constructed value, which it must use up.
func (d *decoder) enter(h header, contents func() error) error {
	if d.depth == d.maxDepth {
		return fmt.Errorf("values are nested more than %d deep", d.maxDepth)
	}
	end := d.end
	open := d.open
	d.open = h.length == indefinite
	if !d.open {
		d.end = d.pos + h.length
	}
	d.depth++
	defer func() {
		d.end = end
		d.open = open
		d.depth--
	}()

	if err := contents(); err != nil {
		return err
	}
	switch b := d.rest(); {
	case d.more():
		return fmt.Errorf("stray octets follow the last field, from octet %d", d.pos)
	case !d.open:
		return nil
	case len(b) < 2:
		return fmt.Errorf("%w: the end-of-contents octets are missing", asn.ErrTruncated)
	case b[1] != 0:
		return fmt.Errorf("end-of-contents has length octet %#02x, want 0", b[1])
	}
	d.pos += 2
	return nil
}

// each calls element until the innermost constructed value is used up.
func (d *decoder) each(element func() error) error {
	for d.more() {
		if err := element(); err != nil {
			return err
		}
	}
	return nil
}

// segments yields the primitive parts of a string, however it is constructed.
func (d *decoder) segments(number int, yield func([]byte) error) error {
	h, err := d.header(universal(number))
	if err != nil {
		return err
	}
	if !h.constructed {
		return yield(d.take(h.length))
	}
	return d.enter(h, func() error {
		return d.each(func() error { return d.segments(number, yield) })
	})
}

func (d *decoder) number(tag int) (int64, error) {
	b, err := d.primitive(tag)
	if err != nil {
		return 0, err
	}
	return unsigned(b)
}

func (d *decoder) Offset() int { return d.pos }

func (d *decoder) Bool(string, bool) (bool, error) {
	b, err := d.primitive(Boolean)
	if err != nil {
		return false, err
	}
	if len(b) != 1 {
		return false, fmt.Errorf("boolean has %d octets, want 1", len(b))
	}
	return b[0] != 0, nil
}

func (d *decoder) Int(string, int64, asn.Range) (int64, error) { return d.number(Integer) }

func (d *decoder) Enum(string, int, asn.Names) (int, error) {
	v, err := d.number(Enumerated)
	if v > math.MaxInt32 {
		return 0, errLargeInt
	}
	return int(v), err
}

// Flags takes a string of any length, since X.690 lets an encoder add or drop
// trailing zeros where the bits have names.
func (d *decoder) Flags(_ string, _ uint8, bits asn.Names) (v uint8, err error) {
	n := 0
	err = d.segments(BitString, func(b []byte) error {
		if len(b) == 0 || b[0] > 7 || (len(b) == 1 && b[0] != 0) {
			return errors.New("bit string has a bad count of unused bits")
		}
		for i := range 8*(len(b)-1) - int(b[0]) {
			n++
			if b[1+i/8]&(0x80>>(i%8)) == 0 {
				continue
			}
			if n > len(bits) {
				return fmt.Errorf("bit %d is set in a string of %d bits", n-1, len(bits))
			}
			v |= 1 << (len(bits) - n)
		}
		return nil
	})
	return v, err
}

func (d *decoder) Octets(string, []byte, asn.Range) (v []byte, err error) {
	err = d.segments(OctetString, func(b []byte) error {
		if v == nil {
			v = b
		} else {
			v = append(v, b...)
		}
		return nil
	})
	return v, err
}

func (d *decoder) Sequence(_ string, _ asn.Shape, _ asn.Additions, fields func() error) (asn.Additions, error) {
	return nil, d.constructed(d.sequenceTag(), fields)
}

// Present relies on an OPTIONAL field being the last of its SEQUENCE, as all are in these modules.
func (d *decoder) Present(string, bool) (bool, error) { return d.more(), nil }

func (d *decoder) List(_ string, _ int, item func() error) error {
	return d.constructed(universal(set), func() error { return d.each(item) })
}

func (d *decoder) Choice(_ string, _ int, c *asn.Alternatives, alternative func(int) error) error {
	tag, _, _, err := cutTag(d.rest())
	if err != nil {
		return err
	}
	i := tag.Number - c.FirstTag.Number
	if tag.Class != c.FirstTag.Class || i < 0 || i >= len(c.Names) {
		last := asn.Tag{Class: c.FirstTag.Class, Number: c.FirstTag.Number + len(c.Names) - 1}
		return fmt.Errorf("tag is %v, want %v to %v", tag, c.FirstTag, last)
	}
	d.choose(c, i)
	return alternative(i)
}
