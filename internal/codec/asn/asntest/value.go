package asntest

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// valueReader is the decoder for parsed JSON in the notation of asn.JSON. It
// removes the members that it reads, to find any that the walk passed over.
type valueReader struct{ current any }

// take returns the member name of the current object, or with no name the current value.
func take[T any](r *valueReader, name string) (T, error) {
	v := r.current
	if object, ok := v.(map[string]any); ok && name != "" {
		v = object[name]
		delete(object, name)
	}
	typed, ok := v.(T)
	if !ok {
		return typed, fmt.Errorf("value is %v, want a %T", v, typed)
	}
	return typed, nil
}

func (r *valueReader) within(v any, read func() error) error {
	outer := r.current
	r.current = v
	err := read()
	r.current = outer
	if object, _ := v.(map[string]any); err == nil && len(object) > 0 {
		return fmt.Errorf("members were not read: %v", object)
	}
	return err
}

func (*valueReader) Offset() int { return 0 }

func (r *valueReader) Null(name string) error {
	if v, err := take[any](r, name); err == nil {
		return fmt.Errorf("value is %v, want null", v)
	}
	return nil
}

func (r *valueReader) Bool(name string, _ bool) (bool, error) { return take[bool](r, name) }

func (r *valueReader) Int(name string, _ int64, _ asn.Range) (int64, error) {
	n, err := take[json.Number](r, name)
	if err != nil {
		return 0, err
	}
	return n.Int64()
}

func (r *valueReader) Enum(name string, _ int, values asn.Names) (int, error) {
	s, err := take[string](r, name)
	return slices.Index(values, s), err
}

func (r *valueReader) Flags(name string, _ uint8, bits asn.Names) (v uint8, err error) {
	set, err := take[[]any](r, name)
	for _, bit := range bits {
		v <<= 1
		if slices.Contains(set, any(bit)) {
			v |= 1
		}
	}
	return v, err
}

func (r *valueReader) Octets(name string, _ []byte, _ asn.Range) ([]byte, error) {
	return r.Opaque(name, nil)
}

func (r *valueReader) Opaque(name string, _ []byte) ([]byte, error) {
	s, err := take[string](r, name)
	if err != nil {
		return nil, err
	}
	return hex.DecodeString(s)
}

func (r *valueReader) OID(name string, _ asn.OID) (asn.OID, error) {
	s, err := take[string](r, name)
	if err != nil {
		return "", err
	}
	return asn.ParseOID(s)
}

func (r *valueReader) Sequence(name string, _ asn.Shape, _ asn.Additions, fields func() error) (asn.Additions, error) {
	object, err := take[map[string]any](r, name)
	if err != nil {
		return nil, err
	}
	return nil, r.within(object, fields)
}

func (r *valueReader) Present(name string, _ bool) (bool, error) {
	object, err := take[map[string]any](r, "")
	_, present := object[name]
	return present, err
}

func (r *valueReader) List(name string, _ int, item func() error) error {
	items, err := take[[]any](r, name)
	for i := 0; err == nil && i < len(items); i++ {
		err = r.within(items[i], item)
	}
	return err
}

func (r *valueReader) Choice(name string, _ int, c *asn.Alternatives, alternative func(int) error) error {
	object, err := take[map[string]any](r, name)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(c.Names, func(name string) bool {
		_, chosen := object[name]
		return chosen
	})
	return r.within(object, func() error { return alternative(i) })
}
