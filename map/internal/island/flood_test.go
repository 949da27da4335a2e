package island

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

// A floodScene is a conference of reliable data, beside a live stream on a channel of its own.
type floodScene struct {
	*conference
	live          series
	healthy, slow *user // they receive the reliable data
	viewer        *user // at the slow node, of the live stream
}

func newFloodScene(t *testing.T, seed uint64) *floodScene {
	c := &conference{sim: newSim(t, seed)}
	nodes := c.tree(0, 0)
	s := &floodScene{conference: c, healthy: nodes[1].attach(channel), slow: nodes[2].attach(channel)}
	c.receivers = []*user{s.healthy, s.slow}
	c.series = nodes[0].attach().plain(channel)
	nodes[1].attach(channel + 1)
	s.viewer = nodes[2].attach(channel + 1)
	s.live = series{sender: nodes[0].attach(), channel: channel + 1, priority: mcspdu.PriorityMedium, unreliable: true}
	nodes[2].up.peer.piecemeal = true
	return s
}

// flood starts the stream, and waits until the slow node knows that it cannot escape it.
func (s *floodScene) flood(length time.Duration) {
	s.t.Helper()
	n := s.slow.node
	n.flooded = true
	n.host.In = simlan.Port{Rate: 2 * mbit, Queue: 180 * time.Millisecond}
	s.live.trickle(liveSize, liveEvery, length)
	s.await(2*floodSettling, "the flood is found", func() bool { return n.island.flooded(s.Now()) })
}

// crawl leaves the slow node's connection some octets a second, as heavy loss does to TCP.
func (s *floodScene) crawl(rate int) {
	n := s.slow.node
	n.host.GroupIn = n.host.In
	n.host.In = simlan.Port{Rate: rate, Queue: time.Millisecond}
	n.up.mayFail = true
	n.up.peer.mayFail = true
}

func (s *floodScene) liveLeg() *inLeg {
	for _, in := range s.slow.node.up.link.inLegs {
		if in.flow.key.Channel == s.live.channel {
			return in
		}
	}
	s.t.Fatal("the live stream has no leg")
	return nil
}

func (s *floodScene) awaitDrop(limit time.Duration, why string) {
	s.t.Helper()
	end := s.slow.node.up.peer
	s.await(limit, "the drop", func() bool { return end.closed })
	if !errors.Is(end.cause, domain.ErrStalled) || !strings.Contains(end.cause.Error(), why) {
		s.t.Errorf("dropped for: %v", end.cause)
	}
}

func TestFloodedPortGetsNoSecondCopyWhenItIsFoundSlow(t *testing.T) {
	s := newFloodScene(t, 1)
	s.trickle(1000, 50*time.Millisecond, floodSettling)
	s.flood(time.Minute)
	n := s.slow.node
	for !n.island.slow.holdDown.overrun && s.liveLeg().path == byMulticast {
		s.liveLeg().warned(s.Now()) // A warning counts for the node, whichever leg it comes on.
		s.Run(100 * time.Millisecond)
	}
	before := n.up.peer.link.counters.UnicastBytes
	s.Run(2 * time.Second)
	if sent := n.up.peer.link.counters.UnicastBytes - before; sent > 100_000 {
		t.Errorf("%d octets went to the port by unicast in 2 s: %+v", sent, n.island.Flows())
	}
}

func TestFloodedPortReturnsToTheGroupAfterAnOutage(t *testing.T) {
	s := newFloodScene(t, 1)
	s.flood(time.Minute)
	n := s.slow.node
	n.host.Faults.NoMulticast = true
	s.awaitUnicast(2*time.Second, n)
	n.host.Faults.NoMulticast = false
	s.await(3*time.Second, "multicast", func() bool { return n.on(byMulticast) })
}

func TestFloodedNodeThatFallsBehindIsDropped(t *testing.T) {
	s := newFloodScene(t, 1)
	s.flood(time.Minute)
	s.crawl(5000)
	s.trickle(1000, 50*time.Millisecond, 30*time.Second)
	s.awaitDrop(25*time.Second, "floods its port")
	s.Run(time.Second)
	if behind := int(s.sender.sent[s.series]) - s.healthy.received; behind > 2 {
		t.Errorf("the healthy node lacks %d messages", behind)
	}
}

func TestFloodedNodeThatKeepsUpStays(t *testing.T) {
	s := newFloodScene(t, 1)
	s.flood(25 * time.Second)
	s.trickle(1000, 50*time.Millisecond, 18*time.Second)
	s.Run(18 * time.Second)
	s.finish()
}

func TestSlowNodeStaysOnceTheFloodHasEbbed(t *testing.T) {
	s := newFloodScene(t, 1)
	s.flood(7 * time.Second)
	s.live.trickle(1000, 100*time.Millisecond, time.Minute)
	s.Run(6 * time.Second)
	s.slow.node.host.In = simlan.Port{Rate: 25_000, Queue: time.Second}
	s.send(500, 1000)
	s.finish()
}

// A node that has no part in a stream cannot know that it floods the port.
func TestConnectionMustTakeTheLeast(t *testing.T) {
	for rate, stays := range map[int]bool{1500: false, 3000: true} {
		s := newFloodScene(t, 1)
		s.slow.node.host.Faults.Loss = 1
		s.crawl(rate)
		s.send(200, 1000)
		if stays {
			s.finish()
		} else {
			s.awaitDrop(32*time.Second, "took less than 64 KiB in 30s")
		}
	}
}

func TestRepairsDoNotPassForAFlood(t *testing.T) {
	s := newFloodScene(t, 1)
	n := s.slow.node
	n.host.In = simlan.Port{Rate: 2 * mbit, Queue: 180 * time.Millisecond}
	s.live.trickle(liveSize, liveEvery, time.Minute)
	s.await(2*time.Second, "the check", func() bool { return n.island.mayBeFlooded(s.Now()) })

	repairs := s.live
	repairs.channel = mcspdu.ChannelID(s.viewer.id)
	s.viewer.join(repairs.channel)
	s.await(time.Second, "the join", func() bool { return s.viewer.joined[repairs.channel] })
	repairs.trickle(1300, 2300*time.Microsecond, time.Minute)
	s.Run(floodSettling)
	if n.island.flooded(s.Now()) || s.liveLeg().path != byUnicast {
		t.Errorf("the switch is taken for one that floods: %+v", n.island.Flows())
	}
}

// Probes can slip between a stream's bursts, where TCP still starves.
func TestFloodThatPassedItsCheckIsFoundLater(t *testing.T) {
	s := newFloodScene(t, 1)
	n := s.slow.node
	n.flooded = true
	n.host.GroupIn = simlan.Port{Rate: 2 * mbit, Queue: 180 * time.Millisecond}
	n.host.In = n.host.GroupIn
	s.live.trickle(liveSize, liveEvery, time.Minute)
	s.awaitUnicast(3*time.Second, n)
	s.Run(2 * time.Second)
	s.crawl(5000)
	s.await(20*time.Second, "the flood is found", func() bool { return n.island.flooded(s.Now()) })
}

func TestPortThatUnicastFillsIsCheckedOnce(t *testing.T) {
	s := newFloodScene(t, 1)
	n := s.slow.node
	n.host.In = simlan.Port{Rate: 2 * mbit, Queue: 180 * time.Millisecond}
	s.live.trickle(liveSize, liveEvery, time.Minute)
	s.Run(20 * time.Second)
	s.wantFallbacks(0, 1)
}
