package ber_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
	"github.com/mapgw/mapgw/internal/codec/ber"
)

type record struct {
	number      int
	left, right bool
	octets      string
}

func (r *record) walk(w *asn.Walker) {
	w.Sequence("record", 0, nil, func() {
		asn.Int(w, "number", &r.number, asn.Natural)
		w.Flags("flags", asn.Names{"left", "right"}, &r.left, &r.right)
		asn.Octets(w, "octets", &r.octets, asn.Natural)
	})
}

func TestEveryFormIsReadAndOneWritten(t *testing.T) {
	const strict = "300d 020300ffff 03020680 04026162"
	for name, encoding := range map[string]string{
		"strict":             strict,
		"long lengths":       "3084 00000010 02810300ffff 03020680 048200026162",
		"indefinite length":  "3080 020300ffff 03020680 04026162 0000",
		"unsigned integer":   "300c 0202ffff 03020680 04026162",
		"padded integer":     "3014 020a0000000000000000ffff 03020680 04026162",
		"trimmed bits":       "300d 020300ffff 03020780 04026162",
		"padded bits":        "300e 020300ffff 0303008000 04026162",
		"set unused bits":    "300d 020300ffff 030206bf 04026162",
		"constructed bits":   "3012 020300ffff 2307 030100 03020680 04026162",
		"constructed octets": "3080 020300ffff 03020680 2480 040161 2405 0400 040162 0000 0000",
	} {
		input := asntest.Hex(t, encoding)
		var r record
		if err := ber.Decode(input, asn.Module{}, r.walk); err != nil || r != (record{65535, true, false, "ab"}) {
			t.Errorf("%s: %+v, %v", name, r, err)
		}
		if !bytes.Equal(input, asntest.Hex(t, encoding)) {
			t.Errorf("%s: the input was changed", name)
		}
		if b, err := ber.Append(nil, asn.Module{}, r.walk); err != nil || !bytes.Equal(b, asntest.Hex(t, strict)) {
			t.Errorf("%s: encoded as %x, %v", name, b, err)
		}
		for n := range input {
			if ber.Decode(input[:n], asn.Module{}, new(record).walk) == nil {
				t.Errorf("%s: decodes when cut to %d octets", name, n)
			}
		}
	}
}

func TestErrors(t *testing.T) {
	const start = "3080 020101 03020680"
	for encoding, want := range map[string]string{
		"3100":                         "record at octet 0: tag is [UNIVERSAL 17], want [UNIVERSAL 16]",
		"1000":                         "is primitive, want constructed",
		"3fffffffffff7f00":             "tag number is too large",
		"3f1000":                       "is in the long form",
		"30847fffffff":                 "needs 2147483647 octets, 0 remain",
		"3088ffffffffffffffff":         "length is too large",
		"3002 0200":                    "record.number at octet 2: integer has no octets",
		"3002 0280":                    "primitive value has an indefinite length",
		"3002 020101":                  "needs 1 octets, 0 remain",
		"300a 0208ffffffffffffffff":    "integer is too large",
		"3007 020101 03020520":         "bit 2 is set",
		"3007 020101 03020800":         "bad count of unused bits",
		start + "0400 0500 0000":       "stray octets follow the last field, from octet 11",
		start + "0400 0001":            "end-of-contents has length",
		start + "0400 0000 00":         "1 stray octets",
		start + "2480 020101 00000000": "want [UNIVERSAL 4]",

		start + strings.Repeat("2480", 1000): "nested more than 32 deep",
	} {
		err := ber.Decode(asntest.Hex(t, encoding), asn.Module{}, new(record).walk)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: error is %v, want %q", encoding, err, want)
		}
	}
}
