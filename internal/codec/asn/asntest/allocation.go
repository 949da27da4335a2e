package asntest

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// CheckAllocation writes a huge length over each place in the short vectors, and checks
// that decoding never allocates for it. The test must not be parallel.
func CheckAllocation[P asn.Named](t *testing.T, s *asn.Syntax[P], name string) {
	t.Helper()
	const short, limit = 32, 12 << 10 // The least of the claims is 16,383.
	claims := [][]byte{{0xbf, 0xff}, {0xc4}, {0x82, 0xff, 0xff}, {0x84, 0x7f, 0xff, 0xff, 0xff}}
	var before, after runtime.MemStats
	done := map[string]int{}
	for _, v := range Vectors(t, name) {
		if len(v.Encoded) > short || done[v.PDU] == 2 {
			continue
		}
		done[v.PDU]++
		for at := range v.Encoded {
			for _, claim := range claims {
				b := bytes.Clone(v.Encoded)
				copy(b[at:], claim)
				runtime.ReadMemStats(&before)
				_, _ = s.Decode(b) // Most fail.
				runtime.ReadMemStats(&after)
				if after.TotalAlloc-before.TotalAlloc > limit {
					t.Errorf("%x allocates %d octets", b, after.TotalAlloc-before.TotalAlloc)
				}
			}
		}
	}
}
