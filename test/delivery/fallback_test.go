package delivery

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// failover is what one outage of a gateway's UDP looked like from outside.
type failover struct {
	fallback time.Duration // until its status said unicast
	silence  time.Duration // the longest that its terminal waited for data
	recovery time.Duration // from the healing until its status said multicast
}

// interrupt breaks the path to a gateway in mid-stream and heals it again.
func interrupt(site *rig.Site, s *rig.Stream, sender, victim int, fault func()) failover {
	var f failover
	g, others := site.Gateways[victim], site.Except(sender, victim)
	s.WarmUp(site.Except(sender)...)

	s.Receivers[victim].LongestSilence()
	fault()
	f.fallback = s.AwaitPath(rig.Unicast, g)
	for range 3 {
		s.ExpectPath(rig.Multicast, others...)
		s.Advance(100)
	}
	f.silence = s.Receivers[victim].LongestSilence()
	s.ExpectCost(2*rig.MiB, 2)
	s.ExpectPath(rig.Unicast, g)
	s.ExpectPath(rig.Multicast, others...)

	s.Trickle()
	g.Heal()
	f.recovery = s.AwaitPath(rig.Multicast, g)
	s.ExpectCost(2*rig.MiB, 1)
	return f
}

func TestOneGatewayFallsBackAndReturns(t *testing.T) {
	dropUDP := (*rig.Gateway).DropUDP
	for _, c := range []struct {
		name           string
		shape          rig.Shape
		sender, victim int
		fault          func(*rig.Gateway)
	}{
		{"leaf", star, top, leaf, dropUDP},
		{"top", star, lastLeaf, top, dropUDP},
		{"interior", tree, top, interior, dropUDP},
		{"large datagrams only", star, lastLeaf, leaf, func(g *rig.Gateway) { g.DropLargerThan(600) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, c.shape)
			s := site.Stream(c.sender, rig.Bulk)
			f := interrupt(site, s, c.sender, c.victim, func() { c.fault(site.Gateways[c.victim]) })
			s.Finish()
			t.Logf("on unicast after %v, silent for %v, back on multicast after %v", f.fallback, f.silence, f.recovery)
		})
	}
}

func TestNothingIsLostWhenUDPDiesAtFullSpeed(t *testing.T) {
	site := rig.NewSite(t, tree)
	s := site.Stream(lastLeaf, rig.Bulk)
	s.WarmUp(site.Except(lastLeaf)...)
	s.Flood()
	s.Advance(2000)
	site.Gateways[leaf].DropUDP()
	s.AwaitPath(rig.Unicast, site.Gateways[leaf])
	s.Advance(2000)
	s.ExpectPath(rig.Multicast, site.Except(lastLeaf, leaf)...)
	s.Finish()
}

func TestNothingIsLostWhenUDPToTheSendersGatewayDies(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, star)
	s := site.Stream(lastLeaf, rig.Bulk)
	others := site.Except(lastLeaf)
	s.WarmUp(others...)
	site.Gateways[lastLeaf].DropUDP()
	s.Advance(1000)
	s.ExpectPath(rig.Multicast, others...)

	// Now a receiver needs repairs, and cannot ask the sender for them by UDP.
	lossy := site.Gateways[leaf]
	lossy.Lose(0.05)
	s.Await("datagrams have been lost", func() bool { return lossy.Dropped() >= 20 })
	s.Advance(100)

	lossy.Heal()
	site.Gateways[lastLeaf].Heal()
	t.Logf("all on multicast after %v", s.AwaitPath(rig.Multicast, others...))
	s.Finish()
}

// A.9.16: no later data reveals that the last message is missing.
func TestALoneLastMessageArrivesThoughUDPDiesJustBefore(t *testing.T) {
	for _, c := range []struct {
		name     string
		shape    rig.Shape
		sender   int
		pubStays bool
	}{
		{"from the top", star, top, true},
		{"from a leaf", tree, lastLeaf, true},
		{"from the top, which leaves", star, top, false},
		{"from a leaf, which leaves", tree, lastLeaf, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, c.shape)
			s := site.Stream(c.sender, rig.Bulk)
			victim := site.Gateways[leaf]
			s.WarmUp(site.Except(c.sender)...)
			s.ExpectCost(2*rig.MiB, 1) // unicast is really off

			victim.DropUDP()
			s.Send(1)
			if c.pubStays {
				t.Logf("the last message arrived after %v", s.Drain())
				s.AwaitPath(rig.Unicast, victim)
				s.ExpectPath(rig.Multicast, site.Except(c.sender, leaf)...)
			}
			s.Finish()
			if victim.Dropped() == 0 {
				t.Error("no datagram was dropped, so the message did not go by multicast")
			}
		})
	}
}

func TestEverythingArrivesWithoutMulticast(t *testing.T) {
	for name, fault := range map[string]func(*rig.Gateway){
		"no multicast": (*rig.Gateway).DropMulticast,
		"no UDP":       (*rig.Gateway).DropUDP,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, tree)
			for _, g := range site.Gateways {
				fault(g)
			}
			s := site.Stream(lastLeaf, rig.Bulk)
			if cost := s.Cost(3 * rig.MiB); cost < 4 {
				t.Errorf("four copies by unicast cost only %.3f: the count is wrong", cost)
			}
			s.ExpectPath(rig.Unicast, site.Except(lastLeaf)...)
			s.Finish()
		})
	}
}

func TestEverythingArrivesWithFivePercentLoss(t *testing.T) {
	for _, c := range []struct {
		name      string
		shape     rig.Shape
		sender    int
		fromStart bool
	}{
		{"from the start", star, top, true},
		{"once on multicast", tree, lastLeaf, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, c.shape)
			s := site.Stream(c.sender, rig.Bulk)
			if !c.fromStart {
				s.WarmUp(site.Except(c.sender)...)
			}
			for _, g := range site.Gateways {
				g.Lose(0.05)
			}
			s.Trickle()
			for _, g := range site.Except(c.sender) {
				s.Await(g.Name+" has lost datagrams", func() bool { return g.Dropped() > 0 })
			}
			s.Cost(3 * rig.MiB)
			s.Finish()
		})
	}
}
