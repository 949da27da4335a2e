package rig

import (
	"math"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestTheCheckerFindsLossRepeatsAndDisorder(t *testing.T) {
	for _, c := range []struct {
		messages []int64
		good     bool
	}{
		{[]int64{0, 1, 2}, true}, {[]int64{0, 2}, false}, {[]int64{0, 1, 1}, false}, {[]int64{0, 2, 1}, false},
	} {
		r := &Receiver{Host: &lab.Host{Name: "h"}, size: 20, limit: math.MaxInt64}
		var stream []byte
		for _, n := range c.messages {
			stream = AppendMessage(stream, n, r.size)
		}
		for piece := range slices.Chunk(stream, 7) {
			_, err := r.Write(piece)
			Must(t, err)
		}
		if good := r.fault == nil && r.received == int64(len(c.messages)); good != c.good {
			t.Errorf("%v: %d received, fault %v", c.messages, r.received, r.fault)
		}
	}
}
