package mappdu

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

func TestVectors(t *testing.T) { asntest.CheckVectors(t, syntax, "map", 310) }

func TestTruncatedAndOverlongPDUsAreRefused(t *testing.T) { asntest.CheckLengths(t, syntax, "map") }

func TestExtensionsAreKept(t *testing.T) {
	for encoding, want := range map[string]PDU{
		"0e 01 02abcd": &DisconnectConfirm{Extensions{Additions: asn.Additions{{0xab, 0xcd}}}},
		"08 81 01ab 80": &DisconnectRequest{
			Reason: Reason{Kind: ReasonNonStandard + 2, Other: &Other{Unknown: []byte{0xab}}}, ConfirmRequired: true,
		},
	} {
		b := asntest.Hex(t, encoding)
		if p, err := Decode(b); err != nil || !reflect.DeepEqual(p, want) {
			t.Errorf("%s decodes to %+v, %v", encoding, p, err)
		}
		if got, err := Append(nil, want); err != nil || !bytes.Equal(got, b) {
			t.Errorf("%s encodes as %x, %v", encoding, got, err)
		}
	}
}

func TestUnknownPDU(t *testing.T) {
	if _, err := Decode(asntest.Hex(t, "80 01ab")); !errors.Is(err, ErrUnknownPDU) {
		t.Errorf("error is %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, v := range asntest.Vectors(f, "map") {
		f.Add(v.Encoded)
	}
	f.Add(AppendData(nil, usualData([]byte("seed"))))
	f.Fuzz(func(t *testing.T, b []byte) {
		asntest.CheckStable(t, syntax, b)
		checkFastPaths(t, b)
	})
}
