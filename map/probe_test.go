package mapnet_test

import (
	"bytes"
	"slices"
	"sync"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/multicast/probe"
)

// A spy shows each datagram to see, which may change it, before it is sent.
type spy struct {
	mapnet.Endpoint
	see func(multicast.Burst)
}

func (s spy) Send(bursts []multicast.Burst) error {
	for _, b := range bursts {
		s.see(b)
	}
	return s.Endpoint.Send(bursts)
}

func TestAProbeWithKeysIsSealed(t *testing.T) {
	const clearHeader, spoiled = 24, 512
	var mu sync.Mutex
	var sizes []int
	var answers, legible int
	see := func(b multicast.Burst) {
		mu.Lock()
		defer mu.Unlock()
		if bytes.Contains(b.Data[clearHeader:], make([]byte, 12)) {
			legible++
		}
		if !b.To.Addr().IsMulticast() {
			answers++
			return
		}
		sizes = append(sizes, len(b.Data))
		if len(b.Data) == spoiled {
			b.Data[spoiled/2]++
		}
	}
	cfg := mapnet.Config{Keys: must(mapnet.ParseKeys([]byte(mapnet.GenerateKey())))}.
		Wrapped(func(e mapnet.Endpoint) mapnet.Endpoint { return spy{e, see} })
	b := newBench(t)
	top, leaf := b.site(cfg), b.site(cfg)
	leaf.connect(top)

	// On a busy machine a station can miss the roll call.
	var r probe.Result
	b.until("a probe that both answer", func() bool {
		r = must(top.node.Probe(b.ctx, top.domain))
		return len(r.Paths) == 2 && r.Paths[0].RoundTrip > 0 && r.Paths[1].RoundTrip > 0
	})
	for _, p := range r.Paths {
		if p.Verdict != probe.Lossy || p.Size != r.Stations[0].MaxSize {
			t.Errorf("with one size spoiled on the way: %+v", p)
		}
	}
	if got := leaf.node.Security(); got.Altered == 0 {
		t.Errorf("counted %+v", got)
	}
	mu.Lock()
	defer mu.Unlock()
	if legible > 0 || answers == 0 {
		t.Errorf("%d datagrams show their padding; %d answers", legible, answers)
	}
	if least, most := slices.Min(sizes), slices.Max(sizes); least != 64 || most != r.Stations[0].MaxSize {
		t.Errorf("the sizes on the wire are %d to %d, but the result has %d", least, most, r.Stations[0].MaxSize)
	}
}
