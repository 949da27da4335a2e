package simulation

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// streamToAll has each user send a stream that all the others get.
func (w *world) streamToAll() {
	for _, u := range w.activeUsers() {
		u.trickle(50, 10*time.Millisecond, draft{channel: w.statics[0], priority: mcspdu.PriorityHigh, size: 5000, uniform: oneIn(w.Rand, 3)})
	}
}

// pauseForLong has a reader take nothing for many stall timeouts, which its own gateway
// allows. No other may lose patience.
func (w *world) pauseForLong() {
	w.randomDomain(6)
	w.Run(time.Second)
	pick(w.Rand, w.users...).pause(4 * stallTimeout)
	w.streamToAll()
	w.Run(4 * stallTimeout)
}

// The oracle fails any other connection that ends, and demands that the others get everything.
func TestOnlyAStuckGatewayIsDropped(t *testing.T) {
	choose := func(seed uint64) scenario {
		s := randomScenario(seed)
		s.plainShare, s.unorderedShare, s.ballast = 0, 0, 0
		s.mixedIP, s.fewIDs = false, false
		return s
	}
	runSeeds(t, 20, choose, func(w *world) {
		w.randomDomain(1 + w.Rand.IntN(6))
		leaf := pick(w.Rand, w.gateways...).addChild()
		leaf.stuck = true
		leaf.attach(w.statics[0]).pause(2 * stallTimeout)
		for _, n := range w.gateways {
			changeFaults(nil, n)
		}
		leaf.up.doom(nil)
		w.streamToAll()
		w.Run(stallTimeout * 3 / 2)
		if !leaf.up.downLink.Ended() {
			w.fail(stalled, "%v has not been dropped", leaf)
		}
	})
}
