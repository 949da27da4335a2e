package relay

import (
	"fmt"
	"net/netip"
	"testing"
	"time"
)

// A trial gives a guard one datagram in each millisecond.
type trial struct {
	guard *loopGuard
	now   time.Time
}

func newTrial() *trial { return &trial{newLoopGuard(5004), time.Unix(1e9, 0)} }

func (tr *trial) admits(port uint16, payload string) bool {
	tr.now = tr.now.Add(time.Millisecond)
	return !tr.guard.loops(tr.now, netip.AddrPortFrom(netip.IPv6Loopback(), port), []byte(payload))
}

// padded returns the i'th datagram of a stream that is mostly padding.
func padded(stream string, i int) string {
	if i%30 != 0 {
		return "null packets"
	}
	return fmt.Sprint(stream, i)
}

func TestRepeatsAreNoLoop(t *testing.T) {
	for name, datagram := range map[string]func(i int) (port uint16, payload string){
		"a socket for each": func(i int) (uint16, string) { return uint16(1 + i), "ping" },
		"the same keepalive at two rates": func(i int) (uint16, string) {
			return uint16(1 + min(i%10, 1)), "ping"
		},
		"two padded streams in bursts": func(i int) (uint16, string) { return uint16(1 + i/100%2), padded("film", i) },
		"a restart":                    func(i int) (uint16, string) { return uint16(1 + i/3000), padded("film", i) },
		"a restart with the same data": func(i int) (uint16, string) { return uint16(1 + i/900), padded("film", i%900) },
	} {
		t.Run(name, func(t *testing.T) {
			tr := newTrial()
			for i := range 9000 {
				if port, payload := datagram(i); !tr.admits(port, payload) {
					t.Fatalf("datagram %d, %q from port %d, is taken for a loop", i, payload, port)
				}
			}
		})
	}
}

func TestLoopsDieOut(t *testing.T) {
	const source, loop = 1, 2
	for name, c := range map[string]struct {
		datagrams, mostCopies int
		payload               func(i int) string
		ownSource             bool // the loop also brings datagrams that are new
	}{
		"one datagram":    {1, loneCopies, func(int) string { return "once" }, false},
		"a stream":        {1000, 500, func(i int) string { return fmt.Sprint(i) }, false},
		"a padded stream": {1000, 20_000, func(i int) string { return padded("film", i) }, false},
		"two sources":     {1000, 500, func(i int) string { return fmt.Sprint(i) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			tr := newTrial()
			var circling []string
			copies := 0
			for i := 0; i < c.datagrams || len(circling) > 0; i++ {
				var next []string
				for _, payload := range circling {
					if tr.admits(loop, payload) {
						next = append(next, payload)
					}
					tr.now = tr.now.Add(-time.Millisecond) // They come together.
				}
				copies += len(next)
				if copies > c.mostCopies {
					t.Fatalf("%d copies after %d rounds", copies, i)
				}
				if c.ownSource {
					tr.admits(loop, fmt.Sprint("new ", i))
				}
				if i < c.datagrams {
					if !tr.admits(source, c.payload(i)) {
						t.Fatalf("the source's datagram %d is dropped", i)
					}
					next = append(next, c.payload(i))
				}
				circling = next
			}
		})
	}
}
