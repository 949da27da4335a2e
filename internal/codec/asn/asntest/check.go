package asntest

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// CheckVectors checks the count vectors of a syntax both ways, in value and in
// bytes, and that they cover all its PDUs.
func CheckVectors[P asn.Named](t *testing.T, s *asn.Syntax[P], name string, count int) {
	t.Helper()
	vectors := Vectors(t, name)
	if len(vectors) != count {
		t.Errorf("%d vectors, want %d", len(vectors), count)
	}
	for _, pdu := range s.Choice.Names {
		if !slices.ContainsFunc(vectors, func(v Vector) bool { return v.PDU == pdu }) {
			t.Errorf("no vector for %s", pdu)
		}
	}
	for i, v := range vectors {
		decoded, err := s.Decode(v.Encoded)
		if err != nil {
			t.Errorf("line %d: %v", i+1, err)
			continue
		}
		value, err := s.JSON(decoded)
		if err != nil || decoded.Name() != v.PDU || !SameJSON(t, value, v.Value) {
			t.Errorf("line %d: decoded %s %s, %v\nwant %s %s", i+1, decoded.Name(), value, err, v.PDU, v.Value)
		}
		built := s.PDUs[slices.Index(s.Choice.Names, v.PDU)]()
		err = asn.Decode(&valueReader{current: parse(t, v.Value)}, s.Module, func(w *asn.Walker) { s.Fields(built, w, "") })
		if err != nil || !reflect.DeepEqual(built, decoded) {
			t.Errorf("line %d: built %+v, %v\ndecoded %+v", i+1, built, err, decoded)
		}
		const before = "kept"
		if b, err := s.Append([]byte(before), built); err != nil || string(b) != before+string(v.Encoded) {
			t.Errorf("line %d: encoded %x, %v\nwant %x%s", i+1, b, err, before, v.Hex)
		}
	}
}

// CheckLengths checks that every vector is refused when cut short or followed by more.
func CheckLengths[P asn.Named](t *testing.T, s *asn.Syntax[P], name string) {
	t.Helper()
	for i, v := range Vectors(t, name) {
		for n := range len(v.Encoded) {
			if _, err := s.Decode(v.Encoded[:n:n]); !errors.Is(err, asn.ErrTruncated) {
				t.Fatalf("line %d cut to %d octets: error is %v, want truncation", i+1, n, err)
			}
		}
		if _, err := s.Decode(append(v.Encoded, 0)); err == nil {
			t.Errorf("line %d decodes with a stray octet after it", i+1)
		}
	}
}

// CheckStable checks that if b decodes, it prints as JSON and survives being encoded anew.
func CheckStable[P asn.Named](t *testing.T, s *asn.Syntax[P], b []byte) {
	t.Helper()
	input := bytes.Clone(b)
	p, err := s.Decode(b)
	if !bytes.Equal(b, input) {
		t.Fatalf("decoding changed its input %x", input)
	}
	if err != nil {
		return
	}
	if value, err := s.JSON(p); err != nil || !json.Valid(value) {
		t.Fatalf("%x prints as %s, %v", b, value, err)
	}
	encoded, err := s.Append(nil, p)
	if err != nil {
		t.Fatalf("%x decodes but does not encode: %v", b, err)
	}
	if again, err := s.Decode(encoded); err != nil || !reflect.DeepEqual(p, again) {
		t.Fatalf("%x decodes to %+v, but its new encoding %x to %+v, %v", b, p, encoded, again, err)
	}
}

// SameJSON reports whether two JSON texts have the same value.
func SameJSON(t testing.TB, a, b []byte) bool {
	t.Helper()
	return reflect.DeepEqual(parse(t, a), parse(t, b))
}

func parse(t testing.TB, text []byte) (v any) {
	t.Helper()
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	if err := d.Decode(&v); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return v
}
