package mcspdu

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

var versions = []Version{Version1, Version2, Version3}

func vectorsOf(t testing.TB, v Version) []asntest.Vector {
	return asntest.Vectors(t, fmt.Sprintf("v%d", v))
}

func mustDecode(t testing.TB, v Version, b []byte) PDU {
	t.Helper()
	p, err := Decode(v, b)
	if err != nil {
		t.Fatalf("%.32x: %v", b, err)
	}
	return p
}

func mustEncode(t testing.TB, v Version, p PDU) []byte {
	t.Helper()
	b, err := Append(nil, v, p)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestTranslationKeepsAllOfVersion2(t *testing.T) {
	for _, vector := range vectorsOf(t, Version2) {
		p := mustDecode(t, Version2, vector.Encoded)
		for _, v := range versions {
			if got := mustDecode(t, v, mustEncode(t, v, p)); !reflect.DeepEqual(got, p) {
				t.Errorf("through version %d: %+v, want %+v", v, got, p)
			}
		}
	}
}

// Under the race detector this also shows that encoding only reads a PDU.
func TestVersion3TranslatesDownOrIsDiscarded(t *testing.T) {
	for _, vector := range vectorsOf(t, Version3) {
		p := mustDecode(t, Version3, vector.Encoded)
		only3 := vector.PDU == "nonStandard" || strings.HasPrefix(vector.PDU, "capabilities")
		var wg sync.WaitGroup
		for _, v := range []Version{Version1, Version2, Version3, Version3} {
			wg.Go(func() {
				b, err := Append(nil, v, p)
				if only3 && v != Version3 {
					if !errors.Is(err, ErrNoEquivalent) {
						t.Errorf("%s in version %d: error is %v", vector.PDU, v, err)
					}
				} else if got, bad := Decode(v, b); err != nil || bad != nil || got.Name() != vector.PDU {
					t.Errorf("%s in version %d: %v, %v", vector.PDU, v, err, bad)
				}
			})
		}
		wg.Wait()
	}
}

// laterEditions are version 3 PDUs that say more than version 2 can.
var laterEditions = []struct{ name, v3, v2 string }{
	{"addition to a PDU", "1d00 0008 03eb 0280 02abcd", "38 0008 03eb"},
	{"addition to data", "3300 0008 03eb 9c 0161 01 01ff", "64 0008 03eb 70 0161"},
	{"unknown reason", "1042 80 0100", "2080"},
	{"unknown result", "1620 00 0100", "2dc0"},
	{"unknown priority", "3200 0008 03eb c080 0100 c0 0161", "64 0008 03eb f0 0161"},
	{"unknown channel kind", "0400 02 80 02abcd 00 0004 00", "08 01 00 0004 00"},
	{"unknown token kind", "0a00 01 81 01ab 00", "14 00 00"},
	{"static id among users", "0800 02 0005 03ea 00", "10 01 0001 00"},
}

func TestExtensionsAreRelayedInVersion3AndDroppedBelow(t *testing.T) {
	for _, c := range laterEditions {
		t.Run(c.name, func(t *testing.T) {
			v3 := asntest.Hex(t, c.v3)
			p := mustDecode(t, Version3, v3)
			if got := mustEncode(t, Version3, p); !bytes.Equal(got, v3) {
				t.Errorf("version 3: %x, want %x", got, v3)
			}
			if got := mustEncode(t, Version2, p); !bytes.Equal(got, asntest.Hex(t, c.v2)) {
				t.Errorf("version 2: %x, want %s", got, c.v2)
			}
		})
	}
}

func TestUnknownPDUsAreToldFromBrokenOnes(t *testing.T) {
	if _, err := Decode(Version3, asntest.Hex(t, "82 02abcd")); !errors.Is(err, ErrUnknownPDU) {
		t.Errorf("domain PDU: error is %v", err)
	}
	if _, err := DecodeExtended(asntest.Hex(t, "80 0100")); !errors.Is(err, ErrUnknownPDU) {
		t.Errorf("extended parameter PDU: error is %v", err)
	}
	for _, broken := range []string{"82 02ab", "82 01abcd", "7e00"} {
		if _, err := Decode(Version3, asntest.Hex(t, broken)); err == nil || errors.Is(err, ErrUnknownPDU) {
			t.Errorf("%s: error is %v", broken, err)
		}
	}
}

func TestDecodingErrorsNameThePlace(t *testing.T) {
	for _, c := range []struct {
		v         Version
		hex, want string
	}{
		{Version2, "64 0008 03eb 70 0561", "decoding version 2 PDU: sendDataRequest.userData at octet 5: truncated: needs 5 octets, 1 remain"},
		{Version2, "64 0008 03eb 70 c5", "fragment size"},
		{Version2, "38 ffff 03eb", "channelJoinRequest.initiator at octet 0: 66536 is outside 1001..65535"},
		{Version2, "08 02 000004 80 0000 ffff", "mergeChannelsRequest.mergeChannels[1].private.manager at octet 8"},
		{Version2, "28 0000", "attachUserRequest at octet 1: 2 stray octets"},
		{Version2, "2380", "disconnectProviderUltimatum.reason at octet 0: 7 is outside 0..4"},
		{Version2, "fc", "alternative 63 is outside 0..42"},
		{Version1, "7f6500", "tag is [APPLICATION 101], want [APPLICATION 0] to [APPLICATION 42]"},
		{Version3, "5600 0181 00", "nonStandard.data.key.object at octet 1: malformed object identifier"},
		{4, "28", "no MCS protocol version 4"},
	} {
		if _, err := Decode(c.v, asntest.Hex(t, c.hex)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: error is %v, want %q", c.hex, err, c.want)
		}
	}
}

func TestInvalidValuesAreNotEncoded(t *testing.T) {
	for want, p := range map[string]PDU{
		"sendDataRequest.initiator":         &Data{Initiator: 7},
		"tokenGrabRequest.tokenId":          &TokenGrabRequest{Initiator: 1001},
		"plumbDomainIndication.heightLimit": &PlumbDomainIndication{HeightLimit: -1},
		"detachUserRequest.userIds[1]":      &DetachUserRequest{Users: []UserID{1001, 1000}},
		"connect-result is not one":         &ConnectResult{},
	} {
		for _, v := range versions {
			if b, err := Append([]byte("kept"), v, p); err == nil || !strings.Contains(err.Error(), want) || string(b) != "kept" {
				t.Errorf("version %d: %q, %v; want an error about %s", v, b, err, want)
			}
		}
	}
}
