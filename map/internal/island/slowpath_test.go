package island

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

const (
	mbit = 125_000 // octets a second
	// bulkSize is that of a message which nearly fills an MCSPDU.
	bulkSize = 16_000
	// endless is more messages than any of these tests has the time for.
	endless = 1 << 20
)

func port(mbits int) simlan.Port {
	return simlan.Port{Rate: mbits * mbit, Queue: 300 * time.Millisecond}
}

// useWiFi gives the node 6 Mbit/s for multicast, and more for the rest.
func (n *node) useWiFi(unicastMbits int) {
	n.host.GroupIn = port(6)
	n.host.In = port(unicastMbits)
}

// mbitsOver runs for a time, and returns the rate at which a user got bulk messages.
func (c *conference) mbitsOver(d time.Duration, u *user) float64 {
	before := u.received
	c.Run(d)
	return float64((u.received-before)*bulkSize) / d.Seconds() / mbit
}

func (c *conference) awaitUnicast(limit time.Duration, n *node) time.Duration {
	c.t.Helper()
	before := n.counters.Fallbacks
	return c.await(limit, "unicast", func() bool { return n.counters.Fallbacks > before })
}

func TestASlowMulticastPathMovesToUnicast(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		slow := c.receivers[1].node
		slow.useWiFi(100)
		const octets = 25_000_000
		c.send(octets/bulkSize+1, bulkSize)
		took := c.finish()
		t.Logf("25 MB took %v", took)
		if got := octets / took.Seconds() / mbit; got < 45 {
			t.Errorf("%.1f Mbit/s, want 45 or more", got)
		}
		c.wantFallbacks(0, 1, 0, 0)
		if f := slow.island.Flows()[0]; f.Path != "unicast" || !strings.Contains(f.Reason, "too slow here: at 5.") {
			t.Errorf("status: %+v", f)
		}
		c.checkReleased()
	})
}

func TestAPathThatSlowsDownInMidStreamMoves(t *testing.T) {
	c := newConference(t, "star", 0)
	c.sender.node.host.Out.Rate = 100 * mbit
	c.send(endless, bulkSize)
	c.Run(2 * time.Second)
	slow := c.receivers[1].node
	slow.useWiFi(100)
	c.Run(3 * time.Second)
	if got := c.mbitsOver(4*time.Second, c.receivers[0]); got < 40 {
		t.Errorf("%.1f Mbit/s, want nearly half of the sender's 100", got)
	}
	c.wantFallbacks(0, 1, 0, 0)
}

func TestSeveralSlowPathsAllMove(t *testing.T) {
	for name, mbits := range map[string][]int{"alike": {6, 6, 6}, "unlike": {6, 7, 12}} {
		t.Run(name, func(t *testing.T) {
			c := newConference(t, "star", 0)
			for i, n := range mbits {
				c.receivers[i].node.useWiFi(40)
				c.receivers[i].node.host.GroupIn = port(n)
			}
			c.send(endless, bulkSize)
			c.Run(5 * time.Second)
			if got := c.mbitsOver(3*time.Second, c.receivers[3]); got < 34 {
				t.Errorf("%.1f Mbit/s, want nearly 40", got)
			}
			c.wantFallbacks(1, 1, 1, 0)
		})
	}
}

func TestTestingASlowPathCostsTheOthersNothing(t *testing.T) {
	c := newConference(t, "star", 0)
	slow := c.receivers[1].node
	slow.useWiFi(20)
	c.send(endless, bulkSize)
	c.awaitUnicast(2*time.Second, slow)

	var absences []time.Duration
	for range 4 {
		c.await(2*testTime, "a leave", func() bool { return slow.host.Groups() == 0 })
		absences = append(absences, c.await(time.Minute, "a test", func() bool { return slow.host.Groups() > 0 }))
		if got := c.mbitsOver(testTime, c.receivers[0]); got < 16 {
			t.Errorf("%.1f Mbit/s during a test, want nearly 20", got)
		}
	}
	for i, d := range absences {
		if d < minHoldDown<<i-testTime {
			t.Errorf("out of the group for %v, which does not double", absences)
		}
	}
	c.wantFallbacks(0, 1, 0, 0)

	slow.host.GroupIn = port(1000)
	c.await(17*time.Second, "multicast", c.allOnMulticast)
}

func TestANewFlowDoesNotFindASlowPathAgain(t *testing.T) {
	c := newConference(t, "star", 0)
	slow := c.receivers[1]
	slow.node.useWiFi(100)
	c.send(300, bulkSize)
	c.finish()
	c.Run(flowIdle + groupIdle + 5*time.Second)

	// Another sender, at another node, begins with a trickle that the path can carry.
	c.receivers = c.receivers[:3]
	c.series = c.nodes[4].attach().plain(channel)
	c.trickle(1000, 10*time.Millisecond, 5*time.Second)
	c.Run(5 * time.Second)
	c.send(500, bulkSize)
	if took := c.finish(); took > 800*time.Millisecond {
		t.Errorf("8 MB took %v", took)
	}
	c.wantFallbacks(0, 1, 0)

	c.trickle(1000, time.Second, 2*slowMemory)
	c.await(slowMemory+5*time.Second, "multicast for a trickle", c.allOnMulticast)
}

// pause keeps a node from its datagrams for part of each period, as a busy host does.
func (n *node) pause(length, period time.Duration) {
	receive := n.host.Receive
	start := n.sim.Now()
	n.host.Receive = func(from netip.AddrPort, b []byte) {
		n.sim.After(max(0, length-n.sim.Now().Sub(start)%period), func() { receive(from, b) })
	}
}

func TestNoOneMovesWhoseMulticastPathIsNotTheLimit(t *testing.T) {
	everyNode := func(change func(*node)) func(*conference) {
		return func(c *conference) {
			for _, n := range c.nodes {
				change(n)
			}
		}
	}
	for name, prepare := range map[string]func(*conference){
		"the sender's port": func(*conference) {},
		"all ports":         everyNode(func(n *node) { n.host.In = port(20) }),
		"all on Wi-Fi":      everyNode(func(n *node) { n.useWiFi(100) }),
		"loss at all":       everyNode(func(n *node) { n.host.Faults.Loss = 0.05 }),
		"loss at one":       func(c *conference) { c.receivers[1].node.host.Faults.Loss = 0.05 },
		"one is far away":   func(c *conference) { c.receivers[1].node.delay(40 * time.Millisecond) },
		"one runs at times": func(c *conference) { c.receivers[1].node.pause(90*time.Millisecond, 100*time.Millisecond) },
		"one runs in jerks": func(c *conference) {
			c.warmUp()
			c.receivers[1].node.pause(40*time.Millisecond, 40*time.Millisecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newConference(t, "tree", 0)
			c.sender.node.host.Out = port(100)
			prepare(c)
			c.send(endless, bulkSize)
			if got := c.mbitsOver(4*time.Second, c.receivers[1]); got < 3 {
				t.Errorf("only %.1f Mbit/s", got)
			}
			c.wantFallbacks(0, 0, 0, 0)
		})
	}
}

// delay makes all datagrams reach the node later.
func (n *node) delay(d time.Duration) {
	receive := n.host.Receive
	n.host.Receive = func(from netip.AddrPort, b []byte) { n.sim.After(d, func() { receive(from, b) }) }
}

func TestAMoveThatDoesNotHelpIsUndone(t *testing.T) {
	c := newConference(t, "star", 0)
	slow := c.receivers[1].node
	slow.host.In = port(4)
	slow.up.peer.piecemeal = true
	c.send(endless, bulkSize)
	c.awaitUnicast(2*time.Second, slow)
	for rest := minTrialRest; rest <= 2*minTrialRest; rest *= 2 {
		c.await(maxTrial+3*time.Second, "multicast", c.allOnMulticast)
		if took := c.awaitUnicast(rest+2*time.Second, slow); took < rest-3*time.Second {
			t.Errorf("tried again after %v, want %v", took, rest)
		}
	}
	c.wantFallbacks(0, 3, 0, 0)
}

func TestALossyPathIsLeftBetweenTests(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	bad := c.receivers[2].node
	bad.host.Faults.Loss = 0.4
	c.trickle(1024, time.Millisecond, 30*time.Second)
	c.awaitUnicast(2*time.Second, bad)
	before := bad.island.Groups()[0].ReceivedPackets
	c.Run(10 * time.Second)
	if heard := bad.island.Groups()[0].ReceivedPackets - before; heard == 0 || heard > 600 {
		t.Errorf("it heard %d of 10,000 datagrams, want those of three tests", heard)
	}
	bad.host.Faults.Loss = 0
	c.await(10*time.Second, "multicast", c.allOnMulticast)
	c.wantFallbacks(0, 0, 1, 0)
}

func TestAGatewayBelowTheMinimumThroughputIsDropped(t *testing.T) {
	for _, at := range []struct {
		name         string
		sender, slow int
	}{
		{"child of the sender", 0, 2},
		{"its sibling", 1, 2},
		{"below a middle gateway", 0, 3},
		{"below its sibling", 2, 3},
	} {
		t.Run(at.name, func(t *testing.T) {
			c := &conference{sim: newSim(t, 1)}
			c.configure = func(n *node, cfg *Config) {
				p := mcspdu.DomainParameters{ProtocolVersion: int(c.version), MinThroughput: 2e6, MaxMCSPDUSize: 16384}
				n.Machine = domain.New(domain.Config{Target: p, Rand: cfg.Rand})
			}
			for i, n := range c.tree(shapes["tree"]...) {
				if i == at.sender {
					c.series = n.attach().plain(channel)
				} else {
					c.receivers = append(c.receivers, n.attach(channel))
				}
			}
			slow := c.nodes[at.slow]
			slow.host.In = port(4)
			slow.up.mayFail = true
			slow.up.peer.mayFail = true
			c.receivers = slices.DeleteFunc(c.receivers, func(u *user) bool { return u.node == slow })

			c.send(500, bulkSize)
			c.await(6*time.Second, "the drop", func() bool { return slow.up.peer.closed })
			if cause := slow.up.peer.cause; !errors.Is(cause, domain.ErrStalled) || !strings.Contains(cause.Error(), "minimum") {
				t.Errorf("dropped for: %v", cause)
			}
			c.await(1500*time.Millisecond, "the rest", c.delivered(c.receivers...))
			c.await(2*time.Second, "its own end", func() bool { return slow.up.closed })
			c.send(500, bulkSize)
			c.await(250*time.Millisecond, "8 MB more", c.delivered(c.receivers...))
			c.wantFallbacks(0, 0, 0)
		})
	}
}

// No quicker receiver shows these up, yet they hold the sender and the users beside it.
func TestReceiversThatAreAllBelowTheMinimumAreDropped(t *testing.T) {
	for _, parents := range [][]int{{0}, {0, 0}} {
		s := newSim(t, 1)
		s.configure = func(n *node, cfg *Config) {
			p := mcspdu.DomainParameters{ProtocolVersion: int(s.version), MinThroughput: 2e6, MaxMCSPDUSize: 16384}
			n.Machine = domain.New(domain.Config{Target: p, Rand: cfg.Rand})
		}
		nodes := s.tree(parents...)
		local, series := nodes[0].attach(channel), nodes[0].attach().plain(channel)
		for _, n := range nodes[1:] {
			n.attach(channel)
			n.host.In = port(4)
			n.up.mayFail = true
			n.up.peer.mayFail = true
		}
		series.send(2000, bulkSize)
		s.await(10*time.Second, "delivery", series.delivered(local))
		for _, n := range nodes[1:] {
			if cause := n.up.peer.cause; !errors.Is(cause, domain.ErrStalled) {
				t.Errorf("%s: the connection's end: %v", n.name, cause)
			}
		}
	}
}
