package island

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// The order itself is judged in package simulation. These tests are about its cost.

// countOrders counts the Orders that cross connections from now on.
func (s *sim) countOrders() *int {
	count := new(int)
	s.trace = func(_, _ *node, p mappdu.PDU) {
		if p, ok := p.(*mappdu.NonStandard); ok {
			x, _ := wire.ParseExtension(p)
			if _, isOrder := x.(wire.Order); isOrder {
				*count++
			}
		}
	}
	return count
}

func TestSendersThatKeepToOneChannelNeedNoPermits(t *testing.T) {
	s := newSim(t, 1)
	var receivers []*user
	var all []series
	for _, n := range s.tree(shapes["tree"]...) {
		receivers = append(receivers, n.attach(channel))
		all = append(all, n.attach().plain(channel))
	}
	for _, series := range all {
		series.trickle(1000, time.Millisecond, 2*time.Second)
	}
	s.Run(time.Second)
	orders := s.countOrders()
	s.Run(time.Second)
	for _, series := range all {
		s.await(time.Second, "delivery", series.delivered(receivers...))
	}
	if *orders > 0 {
		t.Errorf("%d orders were sent", *orders)
	}
}

func TestSmallMessagesOnTwoChannelsSharePackets(t *testing.T) {
	c := newConference(t, "star", 0)
	other := c.sender.plain(channel + 1)
	for _, u := range c.receivers {
		u.join(other.channel)
	}
	c.warmUp()
	alternate := func() {
		for range 500 {
			c.send(1, 100)
			other.send(1, 100)
		}
		c.finish()
		c.await(time.Second, "delivery", other.delivered(c.receivers...))
	}
	alternate()
	before := c.sender.node.host.Sent
	alternate()
	if cost := float64(c.sender.node.host.Sent-before) / (1000 * 100); cost > 1.35 {
		t.Errorf("%.2f octets sent per octet of payload", cost)
	}
}

// A slow port leaves much of one channel waiting for the group's window. A second user at
// the same gateway changes channel with each message, and so needs a permit each time.
func TestBacklogOfOneChannelDelaysNoOtherSender(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0, 0)
	slow, healthy := nodes[1].attach(channel), nodes[2].attach(channel, channel+1, channel+2)
	bulk, talker := nodes[0].attach().plain(channel), nodes[0].attach()
	bulk.send(1, 1000)
	s.await(time.Second, "multicast", func() bool { return slow.node.on(byMulticast) && healthy.node.on(byMulticast) })
	slow.node.host.In.Rate, slow.node.host.In.Queue = 100_000, 100*time.Millisecond
	bulk.send(400, 1024)
	s.Run(50 * time.Millisecond)
	for i := range mcspdu.ChannelID(10) {
		talk := talker.plain(channel + 1 + i%2)
		talk.send(1, 100)
		s.await(10*time.Millisecond, "the other sender's message", func() bool { return healthy.has(talk) })
	}
	if healthy.has(bulk) {
		t.Error("the first channel had no backlog")
	}
	s.await(time.Minute, "delivery", bulk.delivered(slow, healthy))
}

// In a merge, or when an id is used again, two senders can have one flow identifier.
func TestLegThatStartsAgainWithinAnMCSPDULosesNothing(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0, 0)
	receiver, series := nodes[2].attach(channel), nodes[1].attach().plain(channel)
	for _, n := range nodes {
		n.host.Faults.Loss = 1
	}
	restarts := 0
	nodes[1].up.afterEachPDU = func() {
		for _, f := range nodes[0].island.flows {
			if f.in.assembler.Open() {
				f.finishLegs()
				restarts++
			}
		}
	}
	series.send(3, 5000)
	s.await(time.Second, "delivery", series.delivered(receiver))
	if restarts == 0 || receiver.received != 3 {
		t.Errorf("%d messages came through %d restarts", receiver.received, restarts)
	}
}
