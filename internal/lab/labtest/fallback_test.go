package labtest

import (
	"testing"
	"time"
)

// failover is what one outage of a gateway's UDP looked like from outside.
type failover struct {
	fallback time.Duration // until its status said unicast
	silence  time.Duration // the longest that its terminal waited for data
	recovery time.Duration // from the healing until its status said multicast
}

// interrupt breaks the path to a gateway in mid-stream and heals it again.
func interrupt(site *site, s *stream, sender, victim int, fault func()) failover {
	site.t.Helper()
	var f failover
	g, others := site.gateways[victim], site.except(sender, victim)
	s.warmUp(site.except(sender)...)

	s.receivers[victim].longestSilence()
	fault()
	f.fallback = s.awaitPath(unicast, g)
	for range 3 {
		s.expectPath(multicast, others...)
		s.advance(100)
	}
	f.silence = s.receivers[victim].longestSilence()
	s.expectCost(4*mebibyte, 2)
	s.expectPath(unicast, g)
	s.expectPath(multicast, others...)

	s.trickle()
	g.Heal()
	f.recovery = s.awaitPath(multicast, g)
	s.expectCost(4*mebibyte, 1)
	return f
}

func TestOneGatewayFallsBackAndReturns(t *testing.T) {
	dropUDP := (*gateway).DropUDP
	for _, c := range []struct {
		name           string
		shape          shape
		sender, victim int
		fault          func(*gateway)
	}{
		{"leaf", star, top, leaf, dropUDP},
		{"top", star, lastLeaf, top, dropUDP},
		{"interior", tree, top, interior, dropUDP},
		{"large datagrams only", star, lastLeaf, leaf, func(g *gateway) { g.DropLargerThan(600) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			site := newSite(t, c.shape)
			s := site.stream(c.sender, bulk)
			f := interrupt(site, s, c.sender, c.victim, func() { c.fault(site.gateways[c.victim]) })
			s.finish()
			t.Logf("on unicast after %v, silent for %v, back on multicast after %v", f.fallback, f.silence, f.recovery)
		})
	}
}

func TestUDPDiesAtFullSpeed(t *testing.T) {
	site := newSite(t, tree)
	s := site.stream(lastLeaf, bulk)
	s.warmUp(site.except(lastLeaf)...)
	s.flood()
	s.advance(2000)
	site.gateways[leaf].DropUDP()
	s.awaitPath(unicast, site.gateways[leaf])
	s.advance(2000)
	s.expectPath(multicast, site.except(lastLeaf, leaf)...)
	s.finish()
}

func TestUDPToTheSendersGatewayDies(t *testing.T) {
	t.Parallel()
	site := newSite(t, star)
	s := site.stream(lastLeaf, bulk)
	others := site.except(lastLeaf)
	s.warmUp(others...)
	site.gateways[lastLeaf].DropUDP()
	s.advance(1000)
	s.expectPath(multicast, others...)

	// Now a receiver needs repairs, and cannot ask the sender for them by UDP.
	lossy := site.gateways[leaf]
	lossy.Lose(0.05)
	s.await("datagrams have been lost", func() bool { return lossy.Dropped() >= 20 })
	s.advance(100)

	lossy.Heal()
	site.gateways[lastLeaf].Heal()
	t.Logf("all on multicast after %v", s.awaitPath(multicast, others...))
	s.finish()
}

// A.9.16: no later data reveals that the last message is missing.
func TestUDPDiesJustBeforeALoneLastMessage(t *testing.T) {
	for _, c := range []struct {
		name     string
		shape    shape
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
			site := newSite(t, c.shape)
			s := site.stream(c.sender, bulk)
			victim := site.gateways[leaf]
			s.warmUp(site.except(c.sender)...)
			s.expectCost(2*mebibyte, 1) // unicast is really off

			victim.DropUDP()
			s.send(1)
			if c.pubStays {
				t.Logf("the last message arrived after %v", s.drain())
				s.awaitPath(unicast, victim)
				s.expectPath(multicast, site.except(c.sender, leaf)...)
			}
			s.finish()
			if victim.Dropped() == 0 {
				t.Error("no datagram was dropped, so the message did not go by multicast")
			}
		})
	}
}

func TestEverythingArrivesWithoutMulticast(t *testing.T) {
	for name, fault := range map[string]func(*gateway){
		"no multicast": (*gateway).DropMulticast,
		"no UDP":       (*gateway).DropUDP,
	} {
		t.Run(name, func(t *testing.T) {
			site := newSite(t, tree)
			for _, g := range site.gateways {
				fault(g)
			}
			s := site.stream(lastLeaf, bulk)
			if cost := s.cost(8 * mebibyte); cost < 4 {
				t.Errorf("four copies by unicast cost only %.3f: the count is wrong", cost)
			}
			s.expectPath(unicast, site.except(lastLeaf)...)
			s.finish()
		})
	}
}

func TestEverythingArrivesWithFivePercentLoss(t *testing.T) {
	for _, c := range []struct {
		name      string
		shape     shape
		sender    int
		fromStart bool
	}{
		{"from the start", star, top, true},
		{"once on multicast", tree, lastLeaf, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			site := newSite(t, c.shape)
			s := site.stream(c.sender, bulk)
			if !c.fromStart {
				s.warmUp(site.except(c.sender)...)
			}
			for _, g := range site.gateways {
				g.Lose(0.05)
			}
			s.trickle()
			for _, g := range site.except(c.sender) {
				s.await(g.Name+" has lost datagrams", func() bool { return g.Dropped() > 0 })
			}
			s.cost(8 * mebibyte)
			s.finish()
		})
	}
}
