package island

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

func (n *node) park(h *credit.Hold) {
	n.pins = append(n.pins, h)
	if !n.keepsPins {
		n.releasePins()
	}
}

func (n *node) releasePins() {
	for _, h := range n.pins {
		h.Release()
	}
	n.pins = nil
	n.alarm.Wake()
}

func (s series) held() int { return s.sender.inFlight[s.priority] }

// renewFlows replaces each flow that enters at the node.
func (n *node) renewFlows() {
	for _, f := range slices.Clone(n.island.flows) {
		if e := f.entry; e != nil {
			e.packBatch()
			e.renew(n.sim.Now(), f.forward)
		}
	}
	n.alarm.Wake()
}

// endLegs ends the node's outLegs, as a flow does that takes over their identifiers.
func (n *node) endLegs() {
	n.island.packAll()
	for _, f := range n.island.flows {
		f.finishLegs()
	}
	n.alarm.Wake()
}

// stalledChain has a line of three partners. The first has sent what a user at the last does not take.
func stalledChain(t *testing.T) (s *sim, sent series, receiver *user) {
	s = newPartnerSim(t, 1)
	nodes := s.tree(0, 1)
	receiver = nodes[2].attach(channel)
	receiver.stalled = true
	sent = nodes[0].attach().plain(channel)
	sent.send(10, 1000)
	s.Run(200 * time.Millisecond)
	return s, sent, receiver
}

func TestALegThatEndsIsStillOwed(t *testing.T) {
	for name, end := range map[string]func(nodes []*node){
		"renewed":      func(nodes []*node) { nodes[0].renewFlows() },
		"at the entry": func(nodes []*node) { nodes[0].endLegs() },
		"at the relay": func(nodes []*node) { nodes[1].endLegs() },
	} {
		t.Run(name, func(t *testing.T) {
			s, sent, receiver := stalledChain(t)
			end(s.nodes)
			s.Run(flowIdle + 5*time.Second)
			first := s.nodes[1].up.peer.link
			if sent.held() != 10_000 || first.Flushed() {
				t.Fatalf("%d octets are held, and flushed is %t", sent.held(), first.Flushed())
			}
			receiver.resume()
			s.await(time.Second, "credit", sent.delivered(receiver))
			if !first.Flushed() {
				t.Error("the link is not flushed")
			}
			s.checkReleased()
		})
	}
}

// Multicast has brought the receiver more than its first leg had, so the second passes over that.
func TestPacketsThatAreTakenUpAreStillOwed(t *testing.T) {
	s := newPartnerSim(t, 1)
	nodes := s.tree(0, 1)
	receiver, sent := nodes[2].attach(channel), nodes[0].attach().plain(channel)
	sent.trickle(1000, 10*time.Millisecond, 300*time.Millisecond)
	s.Run(time.Second)
	s.await(time.Second, "multicast", func() bool { return nodes[1].on(byMulticast) && nodes[2].on(byMulticast) })

	receiver.stalled = true
	nodes[1].host.Faults.Loss = 1
	sent.send(10, 1000)
	s.await(20*time.Millisecond, "delivery", func() bool { return receiver.has(sent) })
	nodes[1].endLegs()
	s.Run(3 * time.Second)
	if sent.held() != 10_000 {
		t.Fatalf("%d octets are held", sent.held())
	}
	receiver.resume()
	s.await(time.Second, "credit", sent.delivered(receiver))
	s.checkReleased()
}

func TestAnEndedLegIsTimed(t *testing.T) {
	s, sent, _ := stalledChain(t)
	last := s.nodes[2].up
	s.nodes[2].supervising = false
	last.mayFail = true
	last.peer.mayFail = true
	s.nodes[0].renewFlows()
	s.await(20*time.Second, "credit", func() bool { return sent.held() == 0 })
	if !errors.Is(last.peer.cause, domain.ErrStalled) {
		t.Errorf("the cause is %v", last.peer.cause)
	}
}

func TestANeighbourThatHasLeftOwesNothing(t *testing.T) {
	s, sent, receiver := stalledChain(t)
	s.nodes[1].attach(channel)
	receiver.leave(channel)
	s.Run(100 * time.Millisecond)
	sent.send(1, 1000)
	s.await(time.Second, "credit", func() bool { return sent.held() == 0 })
}

func TestALostLinkPinsWhatItHadNotAcknowledged(t *testing.T) {
	for name, before := range map[string]func(s *sim, sent series){
		"running": func(*sim, series) {},
		"ended":   func(s *sim, _ series) { s.nodes[0].renewFlows(); s.Run(time.Second) },
		"rerouted first": func(s *sim, _ series) {
			s.nodes[2].up.peer.mayFail = true
			s.nodes[1].Drop(s.nodes[2].up.peer.link.mcs)
			s.nodes[1].island.flows[0].in.route()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, sent, _ := stalledChain(t)
			relay := s.nodes[1]
			relay.keepsPins = true
			relay.supervising = false
			bystander := relay.attach(channel)
			before(s, sent)
			s.nodes[2].up.cut()
			s.Run(time.Second)
			sent.send(100, 1000)
			s.Run(flowIdle + 5*time.Second)
			if sent.held() < 10_000 || !bystander.has(sent) {
				t.Fatalf("%d octets are held, and %d messages have come", sent.held(), bystander.received)
			}
			relay.releasePins()
			s.await(time.Second, "credit", sent.delivered(bystander))
			s.checkReleased()
		})
	}
}

func TestNothingElseWaitsForAPin(t *testing.T) {
	s := newPartnerSim(t, 1)
	nodes := s.tree(0, 0)
	nodes[0].keepsPins = true
	lost, other, sent := nodes[1].attach(channel), nodes[2].attach(channel), nodes[0].attach().plain(channel)
	lost.stalled = true
	sent.send(10, 1000)
	s.Run(time.Second)
	nodes[1].up.cut()
	sent.send(400, 1000)
	s.await(time.Second, "delivery", func() bool { return other.has(sent) && nodes[2].up.peer.link.Flushed() })
	if !nodes[2].on(byMulticast) || sent.held() < 10_000 {
		t.Errorf("%d octets are held, with the flows %+v", sent.held(), nodes[2].island.Flows())
	}
}

func TestAPinOutlastsTheIsland(t *testing.T) {
	s, sent, _ := stalledChain(t)
	top := s.nodes[0]
	top.keepsPins = true
	s.nodes[1].up.cut()
	s.Run(time.Second)
	if !top.island.Empty() || sent.held() != 10_000 {
		t.Fatalf("%d octets are held, with the flows %+v", sent.held(), top.island.Flows())
	}
	top.releasePins() // No Poll follows.
	if sent.held() != 0 {
		t.Errorf("%d octets are still held", sent.held())
	}
}

// Whatever ends meanwhile, a sender has no credit back for what a stalled user has yet to take.
func TestReleasedMeansTaken(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := newPartnerSim(t, seed)
			s.configure = func(_ *node, cfg *Config) { cfg.Proxy = Proxy(seed % 3) }
			nodes := s.tree(0, 0, 1, 1, 3)
			r := s.stamps.rand
			var all []series
			for _, n := range nodes {
				one := n.attach(channel).plain(channel)
				one.uniform = r.IntN(2) == 0
				one.priority = mcspdu.Priority(r.IntN(2))
				all = append(all, one)
				n.host.Faults.Loss = 0.1
			}
			slow := nodes[r.IntN(len(nodes))].attach(channel)
			slow.stalled = true
			for range 60 {
				switch n := nodes[r.IntN(len(nodes))]; r.IntN(5) {
				case 0:
					n.renewFlows()
				case 1:
					n.endLegs()
				default:
					all[r.IntN(len(all))].send(1+r.IntN(5), 2000)
				}
				s.Run(time.Duration(r.IntN(1<<r.IntN(17))) * time.Microsecond)
			}
			s.Run(2 * time.Second)
			for _, one := range all {
				if want := 2000 * int(one.sender.sent[one]); one.held() != want {
					t.Fatalf("%s holds %d octets of %d", one.sender.node.name, one.held(), want)
				}
			}
			slow.resume()
			for _, one := range all {
				s.await(2*time.Second, "credit", one.delivered(slow))
			}
			s.checkReleased()
		})
	}
}
