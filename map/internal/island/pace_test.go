package island

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// Every other connection fails the test if it ends, so only the culprit is dropped.
func TestNeighbourThatNeverAcknowledgesIsDropped(t *testing.T) {
	for _, shape := range []string{"star", "tree", "chain"} {
		for _, senderAt := range []int{0, 2} {
			t.Run(fmt.Sprintf("%s/sender at node%d", shape, senderAt+1), func(t *testing.T) {
				c := newConference(t, shape, senderAt)
				for _, n := range c.nodes {
					n.supervising = false
				}
				c.warmUp()
				stuck := c.receivers[3]
				stuck.stalled = true
				end := stuck.node.up
				end.mayFail, end.peer.mayFail = true, true
				c.receivers = c.receivers[:3]
				c.send(5000, 1024)
				took := c.finish()
				if took < 12*time.Second || took > 13500*time.Millisecond || !errors.Is(end.peer.cause, domain.ErrStalled) {
					t.Errorf("the stream went on after %v; the connection's end: %v", took, end.peer.cause)
				}
			})
		}
	}
}

func TestHigherNeighbourThatNeverAcknowledgesIsLeft(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	nodes[0].supervising = false
	nodes[0].attach(channel).stalled = true
	end := nodes[1].up
	end.mayFail, end.peer.mayFail = true, true
	nodes[1].attach().plain(channel).send(10, 1024)
	expectStall(s, end, 30*time.Second)
}

func TestNodesBeforeASlowReaderAreNeverDropped(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		slow := c.receivers[1]
		for _, n := range c.nodes {
			n.supervising = n == slow.node
		}
		c.warmUp()
		slow.stalled = true
		c.send(2000, 1024)
		c.Run(2 * time.Minute)
		slow.resume()
		c.finish()
	})
}

func TestNeighbourThatCannotSendExcusesIsExcused(t *testing.T) {
	s := newSim(t, 1)
	s.configure = func(n *node, _ *Config) { n.unordered = n.name == "node2" }
	nodes := s.tree(0)
	nodes[1].attach(channel).stalled = true
	end := nodes[1].up.peer
	end.mayFail, end.peer.mayFail = true, true
	nodes[0].attach().plain(channel).send(10, 1024)
	expectStall(s, end, excusedLeaf)
}

// excusedLeaf is how long the excuses of a node with none below it count.
const excusedLeaf = 150 * time.Second

func expectStall(s *sim, end *pipe, after time.Duration) {
	s.t.Helper()
	took := s.await(2*after, "the end", func() bool { return end.closed })
	if (took-after).Abs() > time.Second || !errors.Is(end.cause, domain.ErrStalled) {
		s.t.Errorf("the connection ended after %v: %v", took, end.cause)
	}
}

func TestTrickleDoesNotHideWhatIsStuck(t *testing.T) {
	for name, stick := range map[string]func(*user){
		"data":        func(u *user) { u.plain(channel).send(10, 1024) },
		"control PDU": (*user).detach,
	} {
		t.Run(name, func(t *testing.T) {
			s := newSim(t, 1)
			nodes := s.tree(0)
			nodes[1].supervising = false
			stuck := nodes[1].attach(channel)
			nodes[1].attach(channel + 1)
			sender, trickler := nodes[0].attach(), nodes[0].attach()
			end := nodes[1].up.peer
			end.mayFail, end.peer.mayFail = true, true
			stuck.stalled = true
			trickler.plain(channel+1).trickle(10, 5*time.Second, time.Hour)
			stick(sender)
			expectStall(s, end, excusedLeaf)
		})
	}
}

// slowPair returns two nodes with no multicast between them, whose users do not hold anyone up.
// The caller slows a port.
func slowPair(t *testing.T) (s *sim, top, below *node) {
	s = newSim(t, 1)
	nodes := s.tree(0)
	for _, n := range nodes {
		n.supervising = false
		n.host.Faults.NoMulticast = true
	}
	top, below = nodes[0], nodes[1]
	below.up.piecemeal = true
	below.up.peer.piecemeal = true
	return s, top, below
}

const crawl = 16_000 // octets a second

func TestNodeThatAwaitsAPermitOnASlowLinkIsKept(t *testing.T) {
	s, top, below := slowPair(t)
	receiver, sender := below.attach(channel, channel+1), top.attach()
	below.host.In.Rate = crawl
	one, other := sender.plain(channel), sender.plain(channel+1)
	for range 500 {
		one.send(1, 1000)
		other.send(1, 1000)
	}
	s.await(2*time.Minute, "delivery", func() bool { return receiver.has(one) && receiver.has(other) })
}

// The group has brought the packets, so what the connection brings is nothing new.
func TestNodeWhosePermitsQueueBehindRepeatsIsKept(t *testing.T) {
	s, top, below := slowPair(t)
	receiver, sender := below.attach(channel, channel+1), top.attach()
	below.host.Faults.NoMulticast = false
	below.host.GroupIn = port(100)
	one, other := sender.plain(channel), sender.plain(channel+1)
	one.send(1, 1000)
	other.send(1, 1000)
	s.await(time.Second, "multicast", func() bool { return below.on(byMulticast) && receiver.has(other) })

	below.host.Faults.NoMulticast = true
	one.send(1, 1000)
	s.await(time.Second, "unicast", func() bool { return below.counters.Fallbacks > 0 && receiver.has(one) })
	below.host.Faults.NoMulticast = false
	below.host.In.Rate = crawl
	one.send(300, 1000)
	s.await(3*time.Second, "multicast again", func() bool { return below.on(byMulticast) })
	other.send(1, 1000)
	s.await(2*time.Minute, "delivery", func() bool { return receiver.has(one) && receiver.has(other) })
}

func TestAcknowledgementOfWhatWasNeverSentIsNoExcuse(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	nodes[1].supervising = false
	stuck := nodes[1].attach(channel)
	nodes[1].attach(channel + 1)
	end := nodes[1].up.peer
	end.mayFail, end.peer.mayFail = true, true
	nodes[0].attach().plain(channel+1).send(1, 10)
	s.Run(time.Second)
	idle := end.link.outLegList[0]
	for i := range 60 {
		ack := wire.Acks{{Leg: idle.leg, Packet: idle.acked + reliable.Seq(1+i)}}
		s.After(time.Duration(i)*time.Second, func() {
			nodes[1].up.link.send(urgentQueue, ack.Framed())
			nodes[1].alarm.Wake()
		})
	}
	stuck.stalled = true
	nodes[0].attach().plain(channel).send(10, 1024)
	expectStall(s, end, 12500*time.Millisecond)
}

func TestStuckNodeIsNotExcusedByTheDataThatItsHostTakes(t *testing.T) {
	s, top, below := slowPair(t)
	below.attach(channel).stalled = true
	end := below.up.peer
	end.mayFail, end.peer.mayFail = true, true
	top.attach().plain(channel).trickle(1000, 50*time.Millisecond, time.Minute)
	expectStall(s, end, 12500*time.Millisecond)
}

func TestNodeWhoseAcknowledgementsQueueBehindItsDataIsKept(t *testing.T) {
	s, top, below := slowPair(t)
	above, beneath := top.attach(channel), below.attach(channel+1)
	below.host.Out.Rate = crawl
	above.plain(channel+1).trickle(100, time.Second, time.Minute)
	bulk := beneath.plain(channel)
	bulk.send(1000, 1000)
	s.await(2*time.Minute, "delivery", bulk.delivered(above))
}

func TestBusyPriorityDoesNotStarveALowerOneOnASlowLink(t *testing.T) {
	s, top, below := slowPair(t)
	receiver, sender := below.attach(channel), top.attach()
	top.host.Out.Rate = mbit
	for range 4 {
		top.attach().plain(channel).send(endless, bulkSize)
	}
	s.Run(time.Minute)
	low := series{sender: sender, channel: channel, priority: mcspdu.PriorityLow}
	low.send(10, 1000)
	s.await(time.Minute, "delivery", low.delivered(receiver))
}

func TestControlPDUThatIsNotTakenHoldsNoOther(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	stuck, asker, leaver := nodes[1].attach(), nodes[1].attach(), nodes[0].attach()
	stuck.stalled = true
	leaver.detach()
	s.Run(time.Second)

	returned := 0
	for range 100 {
		hold := credittest.NewHold(func() { returned++ })
		asker.node.Control(asker.link, &mcspdu.TokenTestRequest{Initiator: asker.id, Token: 1}, hold)
		hold.Release()
		asker.node.alarm.Wake()
		s.Run(time.Millisecond)
	}
	s.Run(time.Second)
	if returned != 100 || len(stuck.held) != 1 {
		t.Errorf("the credit for %d of 100 requests came back, behind %d that are not taken", returned, len(stuck.held))
	}
	stuck.resume()
	s.checkReleased()
}

func TestExcusesDoNotCountForEver(t *testing.T) {
	c := newConference(t, "chain", 0)
	c.warmUp()
	stuck := c.receivers[3]
	stuck.stalled = true
	end := stuck.node.up
	end.mayFail, end.peer.mayFail = true, true
	c.receivers = c.receivers[:3]
	c.send(5000, 1024)
	took := c.await(3*time.Minute, "delivery", c.delivered(c.receivers...))
	if took < 149*time.Second || took > 151*time.Second || !errors.Is(end.peer.cause, domain.ErrStalled) {
		t.Errorf("the stream went on after %v; the connection's end: %v", took, end.peer.cause)
	}
}

func TestTopPriorityDoesNotStarveALowerOne(t *testing.T) {
	s, top, below := slowPair(t)
	receiver := below.attach(channel, channel+1)
	low := series{sender: top.attach(), channel: channel + 1, priority: mcspdu.PriorityLow}
	top.host.Out.Rate = 10 * mbit
	for range 4 {
		series{sender: top.attach(), channel: channel, priority: mcspdu.PriorityTop}.send(endless, bulkSize)
	}
	s.Run(5 * time.Second)
	low.send(1, 100)
	s.await(10*time.Second, "delivery", low.delivered(receiver))
}

func TestNodeIsKeptWhileAMessageWaitsBehindEarlierData(t *testing.T) {
	s, top, below := slowPair(t)
	receiver, chat := below.attach(channel, channel+1), top.attach().plain(channel+1)
	top.host.Out.Rate = mbit / 4
	for range 12 {
		top.attach().plain(channel).send(40, bulkSize)
	}
	s.Run(time.Second)
	chat.send(1, 100)
	if took := s.await(15*time.Minute, "delivery", chat.delivered(receiver)); took < excusedLeaf {
		t.Errorf("the message waited only %v, which excuses alone would cover", took)
	}
}

// The multicast goes on, as if it had crowded out the connection, or a firewall let only that through.
func TestDatagramsPutOffSilenceForAWhile(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0, 0)
	for _, n := range nodes {
		n.attach(channel)
	}
	nodes[0].attach().plain(channel).trickle(100, 100*time.Millisecond, 5*time.Minute)
	s.Run(2 * time.Second)
	lower, upper := nodes[1].up, nodes[1].up.peer
	lower.mayFail, upper.mayFail = true, true
	lower.stream.Cut()
	upper.stream.Cut()
	took := s.await(time.Minute, "the end", func() bool { return lower.closed })
	if (took-30*time.Second).Abs() > 2*time.Second || !errors.Is(lower.cause, domain.ErrSilent) {
		t.Errorf("the connection ended after %v: %v", took, lower.cause)
	}
}

// One that is at fault may not return by another way, but one whose connection has failed may.
func TestNeighbourThatOnlyMulticastsIsSilentAndNotStalled(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	for _, n := range nodes {
		n.attach(channel).plain(channel).trickle(100, 100*time.Millisecond, 5*time.Minute)
	}
	s.Run(2 * time.Second)
	lower, upper := nodes[1].up, nodes[1].up.peer
	lower.mayFail, upper.mayFail = true, true
	lower.stream.Cut()
	upper.stream.Cut()
	took := s.await(time.Minute, "the end", func() bool { return upper.closed })
	if took > 14*time.Second || !errors.Is(upper.cause, domain.ErrSilent) {
		t.Errorf("the connection ended after %v: %v", took, upper.cause)
	}
}
