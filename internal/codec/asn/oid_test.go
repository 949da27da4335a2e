package asn_test

import (
	"encoding/hex"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

func TestOID(t *testing.T) {
	for dotted, want := range map[string]string{
		"0.0.20.124.0.1": "00147c0001",
		"2.999.16384":    "8837818000",
		"2.25.329800735698586629295641978511506172918": "6983f09da7ebcfdee0c7a1a7b2c0948cc8f9d776",
	} {
		o, err := asn.ParseOID(dotted)
		if got := hex.EncodeToString([]byte(o)); err != nil || got != want || o.String() != dotted {
			t.Errorf("ParseOID(%s) = %s (%s), %v; want %s", dotted, got, o, err, want)
		}
	}
	for _, bad := range []string{"", "1", "3.1", "1.40", "1..2", "1.x"} {
		if o, err := asn.ParseOID(bad); err == nil {
			t.Errorf("ParseOID(%q) = %s, want an error", bad, o)
		}
	}
	for _, bad := range []asn.OID{"", "\x81", "\x2b\x80\x01"} {
		if bad.Valid() {
			t.Errorf("%x is valid", string(bad))
		}
	}
}
