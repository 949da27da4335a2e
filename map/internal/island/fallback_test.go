package island

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/reliable"
)

const channel mcspdu.ChannelID = 7

var shapes = map[string][]int{"star": {0, 0, 0, 0}, "tree": {0, 0, 1, 1}, "chain": {0, 1, 2, 3}}

// A conference is five gateways, with a sender at one and a receiver at each other.
type conference struct {
	*sim
	series
	receivers []*user
}

func newConference(t *testing.T, shape string, senderAt int) *conference {
	c := &conference{sim: newSim(t, 1)}
	for i, n := range c.tree(shapes[shape]...) {
		if i == senderAt {
			c.series = n.attach().plain(channel)
		} else {
			c.receivers = append(c.receivers, n.attach(channel))
		}
	}
	return c
}

func eachConference(t *testing.T, test func(*testing.T, *conference)) {
	for shape := range shapes {
		for _, senderAt := range []int{0, 4} {
			t.Run(fmt.Sprintf("%s/sender at node%d", shape, senderAt+1), func(t *testing.T) {
				test(t, newConference(t, shape, senderAt))
			})
		}
	}
}

func (c *conference) allOnMulticast() bool {
	for _, u := range c.receivers {
		if !u.node.on(byMulticast) {
			return false
		}
	}
	return true
}

func (c *conference) warmUp() {
	c.t.Helper()
	c.send(1, 1000)
	c.await(time.Second, "multicast", c.allOnMulticast)
	c.finish()
}

func (c *conference) finish() time.Duration {
	c.t.Helper()
	return c.await(2*time.Minute, "delivery", c.delivered(c.receivers...))
}

func (c *conference) fallbacks() (n []uint64) {
	for _, u := range c.receivers {
		n = append(n, u.node.counters.Fallbacks)
	}
	return n
}

func (c *conference) wantFallbacks(want ...uint64) {
	c.t.Helper()
	if got := c.fallbacks(); fmt.Sprint(got) != fmt.Sprint(want) {
		c.t.Errorf("fallbacks by receiver: %v, want %v", got, want)
	}
}

// cost returns what all hosts send for each octet of payload that run delivers.
func (c *conference) cost(size int, run func()) float64 {
	octets, messages := c.Sent(), c.sender.sent[c.series]
	run()
	c.finish()
	return float64(c.Sent()-octets) / float64(int(c.sender.sent[c.series]-messages)*size)
}

func TestEachByteCrossesTheLANOnce(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		c.warmUp()
		bulk := c.cost(1024, func() { c.send(5000, 1024) })
		paced := c.cost(1024, func() { c.trickle(1024, time.Millisecond, time.Second); c.Run(time.Second) })
		if bulk > 1.2 || paced > 1.2 {
			t.Errorf("octets sent per octet of payload: %.3f in bulk, %.3f paced", bulk, paced)
		}
		c.wantFallbacks(0, 0, 0, 0)
		c.checkReleased()
	})
}

func TestDeadPathFallsBackAndReturns(t *testing.T) {
	streams := map[string]func(*conference){
		"bulk":              func(c *conference) { c.send(10000, 1024); c.Run(20 * time.Millisecond) },
		"paced":             func(c *conference) { c.trickle(1024, 5*time.Millisecond, time.Second); c.Run(20 * time.Millisecond) },
		"lone last message": func(c *conference) { c.After(0, func() { c.send(1, 20) }) },
	}
	for name, start := range streams {
		t.Run(name, func(t *testing.T) {
			eachConference(t, func(t *testing.T, c *conference) {
				c.warmUp()
				victim := c.receivers[1].node // It relays to others in the tree and the chain.
				start(c)
				victim.host.Faults.Loss = 1
				c.await(500*time.Millisecond, "unicast", func() bool { return victim.on(byUnicast) })
				c.Run(5 * time.Second)
				c.finish()
				c.wantFallbacks(0, 1, 0, 0)

				victim.host.Faults.Loss = 0
				c.await(10*time.Second, "multicast again", c.allOnMulticast)
				c.Run(time.Millisecond) // for its request to arrive
				if cost := c.cost(1024, func() { c.send(2000, 1024) }); cost > 1.2 {
					t.Errorf("after the return, %.3f octets sent per octet of payload", cost)
				}
			})
		})
	}
}

func TestAllPathsFailAtOnce(t *testing.T) {
	eachConference(t, func(_ *testing.T, c *conference) {
		c.warmUp()
		for _, n := range c.nodes {
			n.host.Faults.Loss = 1
		}
		c.send(1, 20)
		c.await(500*time.Millisecond, "delivery", func() bool { return c.receivers[0].has(c.series) && c.receivers[3].has(c.series) })
		c.finish()
	})
}

func TestSenderThatHearsNoReportsStaysOnMulticast(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	c.sender.node.host.Faults.Loss = 1
	c.send(10000, 1024)
	c.finish()
	c.wantFallbacks(0, 0, 0, 0)
}

func TestNoMulticastAtAll(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		for _, n := range c.nodes {
			n.host.Faults.NoMulticast = true
		}
		c.trickle(1024, 10*time.Millisecond, 3*time.Second)
		c.Run(3 * time.Second)
		before := c.sender.node.counters.MulticastBytes
		c.send(3000, 1024)
		c.finish()
		if wasted := c.sender.node.counters.MulticastBytes - before; wasted > 3*simPayload {
			t.Errorf("%d octets went to a group that no one hears", wasted)
		}

		// Giving up is not for good.
		for _, n := range c.nodes {
			n.host.Faults.NoMulticast = false
		}
		c.trickle(1024, time.Millisecond, 2*time.Second)
		c.await(10*time.Second, "multicast", c.allOnMulticast)
		c.Run(2 * time.Second)
		c.finish()
		c.wantFallbacks(0, 0, 0, 0)
	})
}

// Their last reports, which say that they have left, are lost too.
func TestATrickleStopsGoingToAGroupThatAllHaveLeft(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	c.trickle(100, 10*time.Millisecond, 10*time.Second)
	c.Run(time.Second)
	for _, n := range c.nodes {
		n.host.Faults.Loss = 1
	}
	c.Run(4 * time.Second)
	before := c.sender.node.counters.MulticastBytes
	c.Run(5 * time.Second)
	if sent := c.sender.node.counters.MulticastBytes - before; sent > 6*(simPayload+reliable.HeaderLen) {
		t.Errorf("%d octets went to the group in 5 s, which is more than the probes", sent)
	}
	c.finish()
}

func TestLossIsRepairedOnMulticast(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		c.warmUp()
		for _, n := range c.nodes {
			n.host.Faults = simlan.Faults{Loss: 0.05, Duplicate: 0.01, Reorder: 0.01, Jitter: time.Millisecond}
		}
		if cost := c.cost(1024, func() { c.send(5000, 1024) }); cost > 1.6 {
			t.Errorf("%.3f octets sent per octet of payload", cost)
		}
		c.wantFallbacks(0, 0, 0, 0)
	})
}

func TestHeavyLossMovesOnlyThatReceiver(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	bad := c.receivers[2].node
	bad.host.Faults.Loss = 0.4
	c.trickle(1024, time.Millisecond, 8*time.Second)
	c.await(2*time.Second, "unicast", func() bool { return bad.on(byUnicast) })
	c.Run(8 * time.Second)
	c.finish()
	c.wantFallbacks(0, 0, 1, 0)
}

func TestSmallDatagramsProveNothing(t *testing.T) {
	c := newConference(t, "star", 0)
	narrow := c.receivers[0].node
	narrow.host.Faults.MaxSize = 1000
	c.trickle(20, 10*time.Millisecond, 5*time.Second)
	if c.RunUntil(5*time.Second, func() bool { return narrow.on(byMulticast) }) {
		t.Fatal("a path that drops full datagrams was trusted")
	}
	if !c.receivers[1].node.on(byMulticast) {
		t.Error("a sound path was not")
	}
	c.finish()
}

func TestFlappingPathEarnsGrowingHoldDown(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	n := c.receivers[0].node
	c.trickle(1024, 20*time.Millisecond, 2*time.Minute)
	flap := func() time.Duration {
		n.host.Faults.Loss = 1
		c.await(time.Second, "unicast", func() bool { return n.on(byUnicast) })
		n.host.Faults.Loss = 0
		return c.await(time.Minute, "multicast", c.allOnMulticast)
	}
	for want := minHoldDown; want <= 8*minHoldDown; want *= 2 {
		if got := flap(); got < want-time.Millisecond || got > want+lastProbe {
			t.Errorf("held down for %v, want %v", got, want)
		}
	}
	c.Run(stableAfter)
	if got := flap(); got > minHoldDown+lastProbe {
		t.Errorf("after a sound spell, held down for %v", got)
	}
}

func TestFailedJoinIsReportedAndRetried(t *testing.T) {
	c := newConference(t, "star", 0)
	n := c.receivers[0].node
	n.joinErr = errors.New("no buffer space")
	c.send(10, 1024)
	c.finish()
	if f := n.island.Flows()[0]; f.Path != "unicast" || !strings.Contains(f.Reason, "no buffer space") {
		t.Errorf("status: %+v", f)
	}
	n.joinErr = nil
	c.await(3*time.Second, "multicast", c.allOnMulticast)
}

func TestMillionSmallMessagesCrossSequenceWraps(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0, 0)
	steady, fallen, series := nodes[1].attach(channel), nodes[2].attach(channel), nodes[0].attach().plain(channel)
	series.send(1_000_000, minMessage)
	// The fallback's replay spans more than a whole wrap.
	s.await(time.Minute, "a start", func() bool { return fallen.received > 300_000 })
	nodes[2].host.Faults.Loss = 1
	s.await(time.Minute, "delivery", series.delivered(steady, fallen))
	if steady.received != 1_000_000 || fallen.received != 1_000_000 || nodes[2].counters.Fallbacks != 1 {
		t.Errorf("received %d and %d, with %d fallbacks", steady.received, fallen.received, nodes[2].counters.Fallbacks)
	}
}
