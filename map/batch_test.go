package mapnet

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/reliable"
)

func TestBurstsHoldEveryDatagramAcrossBlocks(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var b batch
	for round := range 5 {
		var want, got [][]byte
		for n := range 1 + 700*round {
			payload := bytes.Repeat([]byte{byte(n)}, 1400-r.IntN(200)/199*r.IntN(1400))
			d := reliable.Config{}.Packet(reliable.Seq(n), payload)
			b.add(netip.AddrPort{}, d)
			want = append(want, d.Append(nil))
		}
		for _, burst := range b.bursts {
			got = slices.AppendSeq(got, slices.Chunk(burst.Data, cmp.Or(burst.Size, 1)))
		}
		if !slices.EqualFunc(got, want, bytes.Equal) || len(b.bursts) > 1+len(want)/20 {
			t.Fatalf("%d datagrams came out of %d bursts, for %d", len(got), len(b.bursts), len(want))
		}
		b.reset()
		if cap(b.data) > 0 {
			t.Fatalf("an empty batch holds %d octets", cap(b.data))
		}
	}
}
