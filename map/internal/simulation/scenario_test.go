package simulation

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/island"
)

var (
	firstSeed = flag.Uint64("first-seed", 0, "the first seed of each test")
	seeds     = flag.Uint64("seeds", 0, "how many seeds each test runs, in place of its own number")
	trace     = flag.Bool("trace", false, "print every event; meant for one seed of one test")
)

// A scenario is the choices that hold for a whole run.
type scenario struct {
	seed    uint64
	version mcspdu.Version

	size    int // gateways of the first domain, at the start
	merging int // gateways of a second domain, which merges into the first
	ballast int // channels that the second domain has, to make its merge long
	fewIDs  bool

	// plainShare is the chance that two gateways have a plain connection. At 1 there is no island.
	plainShare float64
	// idealIslands stands one TC for all priorities in for each connection in an island. That
	// keeps every order, so it gives all that islands promise beyond a plain tree.
	idealIslands   bool
	proxies        []island.Proxy // each gateway draws its setting from these
	mixedIP        bool           // gateways differ in their IP versions
	sourceSpecific bool
	keyed          bool // private channels are multicast
	// unorderedShare is the chance that a gateway lacks wire.Features.Order, as the first
	// release does. With any such gateway, order is demanded only within a flow.
	unorderedShare float64
	// partners makes the gateways partners, and returning lets them outlive each other.
	partners, returning bool
	// outside puts a server above the gateways, with a plain connection to the first. That one never fails.
	outside bool
	// overlapping lets a gateway fail in the middle of a repair or a merge.
	overlapping bool
	// writePause is the longest wait between the parts of one TCP write.
	writePause time.Duration
	// readPause is the longest that datagrams gather in a socket.
	readPause time.Duration
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func oneIn(r *rand.Rand, n int) bool { return r.IntN(n) == 0 }

func upTo(r *rand.Rand, d time.Duration) time.Duration { return time.Duration(r.Int64N(int64(d) + 1)) }

func randomScenario(seed uint64) scenario {
	r := rand.New(rand.NewPCG(seed, 1))
	s := scenario{
		seed:           seed,
		version:        pick(r, mcspdu.Version2, mcspdu.Version3),
		size:           2 + r.IntN(7),
		fewIDs:         oneIn(r, 3),
		plainShare:     pick(r, 0, 0, 0.25),
		proxies:        []island.Proxy{island.ProxyAuto, island.ProxyAuto, island.ProxyAlways, island.ProxyNever},
		mixedIP:        oneIn(r, 2),
		sourceSpecific: oneIn(r, 4),
		writePause:     pick(r, 0, 200*time.Microsecond, 5*time.Millisecond),
		readPause:      pick(r, 0, 200*time.Microsecond, 2*time.Millisecond),
	}
	if oneIn(r, 8) {
		s.proxies = []island.Proxy{island.ProxyAlways}
	}
	if oneIn(r, 3) {
		s.size = 1 + r.IntN(5)
		s.merging = 1 + r.IntN(4)
		if !s.fewIDs && oneIn(r, 10) {
			s.ballast = 1000 + r.IntN(4000)
		}
	}
	s.keyed = oneIn(r, 2)
	if oneIn(r, 8) {
		s.unorderedShare = 0.4
	}
	s.partners = !oneIn(r, 4)
	return s
}

// withoutIslands returns the scenario on a tree of plain connections.
func (s scenario) withoutIslands() scenario {
	s.plainShare = 1
	s.unorderedShare = 0
	return s
}

func (s scenario) withIdealIslands() scenario {
	s.idealIslands = true
	return s
}

// Each run leaves little alive, so the collector's default would have it run all the time.
func TestMain(m *testing.M) {
	debug.SetGCPercent(800)
	m.Run()
}

// runSeeds plays a script for count seeds, unless the flags name others. It describes the
// first few faults of each kind, and then counts the seeds that had each.
func runSeeds(t *testing.T, count uint64, choose func(seed uint64) scenario, script func(*world)) {
	const described = 3
	switch {
	case *seeds > 0:
		count = *seeds
	case testing.Short():
		count = 1 + count/8
	}
	counts := map[faultKind]int{}
	var failed uint64
	for i := range count {
		w := run(choose(*firstSeed+i), script)
		for _, f := range w.faults {
			counts[f.kind]++
			if counts[f.kind] <= described {
				t.Errorf("seed %d: %v", w.seed, f)
			}
		}
		if len(w.faults) > 0 {
			failed++
		}
	}
	if failed > 0 {
		var census strings.Builder
		for _, kind := range slices.Sorted(maps.Keys(counts)) {
			fmt.Fprintf(&census, "\n%6d  %s", counts[kind], kind)
		}
		t.Errorf("%d of %d seeds failed:%s", failed, count, &census)
	}
}
