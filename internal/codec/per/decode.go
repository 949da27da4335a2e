package per

import (
	"errors"
	"fmt"
	"math"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// Decode fills the value that walk describes from b, which must hold nothing else.
func Decode(b []byte, m asn.Module, walk func(*asn.Walker)) error {
	d := decoder{buf: b, slots: len(b) + spareSlots}
	return asn.Decode(&d, m, func(w *asn.Walker) {
		walk(w)
		w.Finish(d.finish())
	})
}

// An absent extension addition costs its sender one bit and us a slice header,
// so a PDU may declare one for each of its octets, and this many more.
const spareSlots = 256

type decoder struct {
	buf      []byte
	pos      int // in bits
	base     int // offset of buf in the PDU, inside an open type
	presence int // bit position of the next flag in the innermost SEQUENCE's bitmap
	slots    int // extension additions that may still be declared
}

func (d *decoder) Offset() int { return d.base + d.pos/8 }

func (*decoder) Null(string) error { return nil }

func (d *decoder) Bool(string, bool) (bool, error) { return d.bit() }

func (d *decoder) Int(_ string, _ int64, r asn.Range) (v int64, err error) {
	switch {
	case r == asn.Unbounded:
		b, err := d.intOctets()
		if err != nil {
			return 0, err
		}
		return signed(b), nil
	case r.Max == math.MaxInt64:
		v, err = d.natural(r.Max - r.Min)
	default:
		v, err = d.whole(r.Max - r.Min)
	}
	return r.Min + v, err
}

func (d *decoder) Enum(_ string, _ int, values asn.Names) (int, error) {
	v, err := d.whole(int64(len(values) - 1))
	return int(v), err
}

func (d *decoder) Flags(_ string, _ uint8, names asn.Names) (uint8, error) {
	v, err := d.bits(len(names))
	return uint8(v), err
}

func (d *decoder) Octets(_ string, _ []byte, size asn.Range) ([]byte, error) {
	if size.Max == math.MaxInt64 {
		return d.octets()
	}
	n, err := d.whole(size.Max - size.Min)
	if err != nil {
		return nil, err
	}
	return d.take(int(size.Min + n))
}

func (d *decoder) OID(string, asn.OID) (asn.OID, error) {
	b, err := d.octets()
	return asn.OID(b), err
}

func (d *decoder) Opaque(string, []byte) ([]byte, error) { return d.take(len(d.rest())) }

func (d *decoder) Sequence(_ string, s asn.Shape, _ asn.Additions, fields func() error) (unknown asn.Additions, err error) {
	var extended bool
	if s.Extensible {
		extended, err = d.bit()
		if err != nil {
			return nil, err
		}
	}
	outer := d.presence
	d.presence, err = d.skip(s.Optionals)
	if err != nil {
		return nil, err
	}
	err = fields()
	d.presence = outer
	if err == nil && extended {
		unknown, err = d.additions()
	}
	return unknown, err
}

func (d *decoder) additions() (asn.Additions, error) {
	n, err := d.additionCount()
	if err != nil {
		return nil, err
	}
	bitmap, err := d.skip(n)
	if err != nil {
		return nil, err
	}
	d.slots -= n
	if n == 0 || n >= FragmentUnit || d.slots < 0 {
		return nil, fmt.Errorf("%d extension additions are none, or too many for a PDU of this size", n)
	}
	unknown := make(asn.Additions, n)
	for i := range unknown {
		if d.bitAt(bitmap + i) {
			unknown[i], err = d.open()
			if err != nil {
				return nil, err
			}
		}
	}
	return unknown, nil
}

func (d *decoder) additionCount() (int, error) {
	long, err := d.bit()
	if err != nil {
		return 0, err
	}
	if long {
		return d.length()
	}
	n, err := d.bits(6)
	return int(n) + 1, err
}

func (d *decoder) open() ([]byte, error) {
	b, err := d.octets()
	if err == nil && len(b) == 0 {
		err = errors.New("extension has no octets")
	}
	return b, err
}

func (d *decoder) Present(string, bool) (bool, error) {
	d.presence++
	return d.bitAt(d.presence - 1), nil
}

func (d *decoder) List(_ string, _ int, item func() error) (err error) {
	for count := FragmentUnit; count >= FragmentUnit; {
		count, err = d.length()
		if err != nil {
			return err
		}
		for range count {
			if err := item(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *decoder) Choice(_ string, _ int, c *asn.Alternatives, alternative func(int) error) error {
	if c.Extensible {
		added, err := d.bit()
		if err != nil {
			return err
		}
		if added {
			return d.addedAlternative(c.Root(), alternative)
		}
	}
	i, err := d.whole(int64(c.Root() - 1))
	if err != nil {
		return err
	}
	if int(i) >= c.Root() {
		return fmt.Errorf("alternative %d is outside 0..%d", i, c.Root()-1)
	}
	return alternative(int(i))
}

func (d *decoder) addedAlternative(root int, alternative func(int) error) error {
	long, err := d.bit()
	if err != nil {
		return err
	}
	var i int64
	if long {
		i, err = d.natural(math.MaxInt32 - int64(root))
	} else {
		i, err = d.bits(6)
	}
	if err != nil {
		return err
	}
	content, err := d.open()
	if err != nil {
		return err
	}
	outer := *d
	*d = decoder{buf: content, base: outer.Offset() - len(content), slots: outer.slots}
	err = alternative(root + int(i))
	if err == nil {
		err = d.finish()
	}
	outer.slots = d.slots
	*d = outer
	return err
}
