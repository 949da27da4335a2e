package per

import (
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

func (d *decoder) align() { d.pos = (d.pos + 7) &^ 7 }

// rest aligns, and returns what is unread.
func (d *decoder) rest() []byte {
	d.align()
	return d.buf[d.pos/8:]
}

func (d *decoder) resume(rest []byte) { d.pos = 8 * (len(d.buf) - len(rest)) }

func (d *decoder) bitAt(pos int) bool { return d.buf[pos/8]&(0x80>>(pos%8)) != 0 }

// skip passes over n bits, and returns the position of the first.
func (d *decoder) skip(n int) (int, error) {
	if left := 8*len(d.buf) - d.pos; n > left {
		return 0, fmt.Errorf("%w: needs %d bits, %d remain", asn.ErrTruncated, n, left)
	}
	d.pos += n
	return d.pos - n, nil
}

func (d *decoder) bits(width int) (v int64, err error) {
	first, err := d.skip(width)
	if err != nil {
		return 0, err
	}
	for pos := first; pos < d.pos; pos++ {
		v <<= 1
		if d.bitAt(pos) {
			v |= 1
		}
	}
	return v, nil
}

func (d *decoder) bit() (bool, error) {
	v, err := d.bits(1)
	return v != 0, err
}

func (d *decoder) whole(limit int64) (int64, error) {
	width, aligned := wholeNumber(limit)
	if aligned {
		d.align()
	}
	return d.bits(width)
}

func (d *decoder) length() (int, error) {
	b := d.rest()
	n, rest, ok := CutLength(b)
	switch {
	case ok:
		d.resume(rest)
		return n, nil
	case len(b) > 0 && b[0] >= 0xc0:
		return 0, fmt.Errorf("length octet %#02x names a fragment size other than 1 to 4", b[0])
	}
	return 0, fmt.Errorf("%w: a length is missing", asn.ErrTruncated)
}

func (d *decoder) take(n int) ([]byte, error) {
	b := d.rest()
	if n > len(b) {
		return nil, fmt.Errorf("%w: needs %d octets, %d remain", asn.ErrTruncated, n, len(b))
	}
	d.resume(b[n:])
	return b[:n:n], nil
}

func (d *decoder) octets() ([]byte, error) {
	var v []byte
	for {
		n, err := d.length()
		if err != nil {
			return nil, err
		}
		part, err := d.take(n)
		if err != nil {
			return nil, err
		}
		if v == nil {
			v = part
		} else {
			v = append(v, part...)
		}
		if n < FragmentUnit {
			return v, nil
		}
	}
}

func (d *decoder) intOctets() ([]byte, error) {
	b, err := d.octets()
	if err == nil && (len(b) == 0 || len(b) > 8) {
		err = fmt.Errorf("integer has %d octets, want 1 to 8", len(b))
	}
	return b, err
}

// natural reads a number from 0 to limit that the type does not bound.
func (d *decoder) natural(limit int64) (int64, error) {
	b, err := d.intOctets()
	var v uint64
	for _, o := range b {
		v = v<<8 | uint64(o)
	}
	if err == nil && v > uint64(limit) {
		err = fmt.Errorf("%d is too large", v)
	}
	return int64(v), err
}

// finish checks that a complete encoding has been read to its end.
func (d *decoder) finish() error {
	// A value of no bits is sent as one octet.
	if n := len(d.rest()); n > 0 && (d.pos > 0 || n > 1) {
		return fmt.Errorf("%d stray octets follow the value", n)
	}
	return nil
}
