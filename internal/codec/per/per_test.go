package per_test

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
	"github.com/mapgw/mapgw/internal/codec/per"
)

// roundTrip checks that v encodes as want, and want decodes as v.
func roundTrip[T any](t *testing.T, v T, want []byte, walk func(*asn.Walker, *T)) {
	t.Helper()
	got, err := per.Append(nil, asn.Module{}, func(w *asn.Walker) { walk(w, &v) })
	if err != nil || !bytes.Equal(got, want) {
		t.Errorf("encoded %d octets %.16x, %v; want %d octets %.16x", len(got), got, err, len(want), want)
	}
	var back T
	err = per.Decode(want, asn.Module{}, func(w *asn.Walker) { walk(w, &back) })
	if err != nil || !reflect.DeepEqual(back, v) {
		t.Errorf("%.16x decodes to another value, %v", want, err)
	}
}

func TestLongLengthsAreFragmented(t *testing.T) {
	const k = per.FragmentUnit
	type part struct {
		determinant string
		items       int
	}
	for _, parts := range [][]part{
		{{"00", 0}},
		{{"7f", 127}},
		{{"8080", 128}},
		{{"bfff", k - 1}},
		{{"c1", k}, {"00", 0}},
		{{"c1", k}, {"01", 1}},
		{{"c2", 2 * k}, {"8080", 128}},
		{{"c3", 3 * k}, {"bfff", k - 1}},
		{{"c4", 4 * k}, {"00", 0}},
		{{"c4", 4 * k}, {"c4", 4 * k}, {"c1", k}, {"05", 5}},
	} {
		value, want := []byte{}, []byte{}
		for _, p := range parts {
			want = append(want, asntest.Hex(t, p.determinant)...)
			for range p.items {
				octet := byte(len(value) % 251)
				value, want = append(value, octet), append(want, octet)
			}
		}
		roundTrip(t, value, want, func(w *asn.Walker, v *[]byte) { asn.Octets(w, "v", v, asn.Natural) })
		// A list of one-octet integers is laid out like a string.
		roundTrip(t, append([]byte(nil), value...), want, func(w *asn.Walker, v *[]byte) {
			asn.List(w, "v", v, func(o *byte) { asn.Int(w, "", o, asn.Range{Max: 255}) })
		})
		if got := per.OctetsLen(len(value)); got != len(want) {
			t.Errorf("OctetsLen(%d) = %d, want %d", len(value), got, len(want))
		}
		if got, rest, ok := per.CutOctets(slices.Concat(want, []byte("x"))); !ok || !bytes.Equal(got, value) || string(rest) != "x" {
			t.Errorf("CutOctets of %d octets: %d octets, rest %.8q, %v", len(value), len(got), rest, ok)
		}
		if _, _, ok := per.CutOctets(want[:len(want)-1]); ok {
			t.Errorf("CutOctets takes a string of %d octets without its last", len(value))
		}
	}
}

func TestIntegers(t *testing.T) {
	// Each follows one set bit, which shows whether it is aligned.
	for _, c := range []struct {
		r    asn.Range
		v    int64
		want string
	}{
		{asn.Range{Min: 5, Max: 5}, 5, "80"},
		{asn.Range{Min: 1, Max: 2}, 2, "c0"},
		{asn.Range{Max: 254}, 254, "ff00"},
		{asn.Range{Max: 255}, 254, "80fe"},
		{asn.Range{Max: 256}, 254, "8000fe"},
		{asn.Natural, 0, "800100"},
		{asn.Natural, 255, "8001ff"},
		{asn.Natural, math.MaxInt64, "80087fffffffffffffff"},
		{asn.Unbounded, 128, "80020080"},
		{asn.Unbounded, -128, "800180"},
		{asn.Unbounded, -129, "8002ff7f"},
		{asn.Unbounded, math.MinInt64, "80088000000000000000"},
	} {
		roundTrip(t, c.v, asntest.Hex(t, c.want), func(w *asn.Walker, v *int64) {
			w.Bool("first", new(true))
			asn.Int(w, "v", v, c.r)
		})
	}
}

func walkAdditions(w *asn.Walker, a *asn.Additions) { w.Sequence("v", 0, a, func() {}) }

func TestAdditions(t *testing.T) {
	roundTrip(t, nil, []byte{0}, walkAdditions)
	roundTrip(t, asn.Additions{{0xaa}, nil, {0xbb, 0xcc}}, asntest.Hex(t, "82a0 01aa 02bbcc"), walkAdditions)
	many := make(asn.Additions, 65)
	many[64] = []byte{0xaa}
	roundTrip(t, many, asntest.Hex(t, "c0 41 0000000000000000 80 01aa"), walkAdditions)

	greedy := slices.Concat(asntest.Hex(t, "c0 bff8"), make([]byte, 2047))
	if err := per.Decode(greedy, asn.Module{}, func(w *asn.Walker) { walkAdditions(w, new(asn.Additions)) }); err == nil {
		t.Error("2 KB declared 16,376 additions")
	}
}

func TestUnknownAlternatives(t *testing.T) {
	type choice struct {
		index   int
		content []byte
	}
	walk := func(w *asn.Walker, c *choice) {
		asn.Choice(w, "v", &c.index, &asn.Alternatives{Names: asn.Names{"a", "b"}, Extensible: true}, func(name string) {
			w.Opaque(name, &c.content)
		})
	}
	roundTrip(t, choice{2 + 63, []byte{0xaa}}, asntest.Hex(t, "bf 01aa"), walk)
	roundTrip(t, choice{2 + 64, []byte{0xaa}}, asntest.Hex(t, "c0 0140 01aa"), walk)
}

func TestAClaimedCountAllocatesNothing(t *testing.T) {
	var list []uint16
	err := per.Decode(asntest.Hex(t, "c4 0001"), asn.Module{}, func(w *asn.Walker) {
		asn.List(w, "v", &list, func(v *uint16) { asn.Int(w, "", v, asn.Uint16) })
	})
	if !errors.Is(err, asn.ErrTruncated) || cap(list) > 8 {
		t.Errorf("error %v, room for %d items", err, cap(list))
	}
}
