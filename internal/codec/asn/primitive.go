package asn

import (
	"errors"
	"fmt"
)

// Integer is any Go type that holds an INTEGER.
type Integer interface {
	~uint8 | ~uint16 | ~int | ~int64
}

// scalar passes *p through the codec. check sees a value before it is encoded,
// or after it is decoded.
func scalar[T any](w *Walker, name string, p *T, code func(T) (T, error), check func(T) error) {
	w.field(name, func() error {
		if !w.decoding {
			if err := check(*p); err != nil {
				return err
			}
			_, err := code(*p)
			return err
		}
		v, err := code(*p)
		if err != nil {
			return err
		}
		*p = v
		return check(v)
	})
}

func unchecked[T any](T) error { return nil }

// Null walks a NULL.
func (w *Walker) Null(name string) {
	w.field(name, func() error { return w.codec.Null(name) })
}

// Bool walks a BOOLEAN.
func (w *Walker) Bool(name string, p *bool) {
	scalar(w, name, p, func(v bool) (bool, error) { return w.codec.Bool(name, v) }, unchecked)
}

// Int walks an INTEGER.
func Int[T Integer](w *Walker, name string, p *T, r Range) {
	v := int64(*p)
	scalar(w, name, &v, func(v int64) (int64, error) { return w.codec.Int(name, v, r) }, func(v int64) error {
		if !r.Contains(v) {
			return fmt.Errorf("%d is outside %v", v, r)
		}
		if int64(T(v)) != v {
			return fmt.Errorf("%d is too large", v)
		}
		return nil
	})
	Store(w, p, T(v))
}

// Enum walks an ENUMERATED whose values count from 0.
func Enum[T ~uint8](w *Walker, name string, p *T, values Names) {
	v := int(*p)
	scalar(w, name, &v, func(v int) (int, error) { return w.codec.Enum(name, v, values) }, func(v int) error {
		if v < 0 || v >= len(values) {
			return fmt.Errorf("%d is outside 0..%d", v, len(values)-1)
		}
		return nil
	})
	Store(w, p, T(v))
}

// Flags walks a BIT STRING with one bit for each name and each flag.
func (w *Walker) Flags(name string, bits Names, flags ...*bool) {
	var v uint8
	for _, f := range flags {
		v <<= 1
		if *f {
			v |= 1
		}
	}
	scalar(w, name, &v, func(v uint8) (uint8, error) { return w.codec.Flags(name, v, bits) }, unchecked)
	for i, f := range flags {
		Store(w, f, v>>(len(flags)-1-i)&1 != 0)
	}
}

// Octets walks an OCTET STRING. A decoded one is never nil.
func Octets[T ~[]byte | ~string](w *Walker, name string, p *T, size Range) {
	v := []byte(*p)
	scalar(w, name, &v, func(v []byte) ([]byte, error) { return w.codec.Octets(name, v, size) }, func(v []byte) error {
		if !size.Contains(int64(len(v))) {
			return fmt.Errorf("size %d is outside %v", len(v), size)
		}
		return nil
	})
	if v == nil {
		v = []byte{}
	}
	Store(w, p, T(v))
}

// maxOIDLen is far beyond any real identifier. Printing an arc takes time
// quadratic in its length.
const maxOIDLen = 1024

// OID walks an OBJECT IDENTIFIER.
func (w *Walker) OID(name string, p *OID) {
	scalar(w, name, p, func(v OID) (OID, error) { return w.codec.OID(name, v) }, func(v OID) error {
		if len(v) > maxOIDLen {
			return fmt.Errorf("object identifier of %d octets is past the limit of %d", len(v), maxOIDLen)
		}
		if !v.Valid() {
			return errors.New("malformed object identifier")
		}
		return nil
	})
}

// Opaque walks an unknown extension alternative.
func (w *Walker) Opaque(name string, p *[]byte) {
	scalar(w, name, p, func(v []byte) ([]byte, error) { return w.codec.Opaque(name, v) }, unchecked)
}
