package island

import (
	"errors"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

func TestSlowReceiverHoldsOnlyItsSender(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		c.warmUp()
		slow := c.receivers[2]
		slow.stalled = true
		c.send(10000, 1024)
		c.Run(5 * time.Second)
		if sent := int(c.sender.sent[c.series]) * 1024; sent > simQuota+64<<10 {
			t.Fatalf("the sender ran %d octets ahead of a stalled receiver", sent)
		}

		// Control PDUs and a higher priority go on, even to the stalled user's node.
		other, urgent := slow.node.attach(channel+1), series{c.sender, channel + 1, mcspdu.PriorityTop, false, false}
		urgent.send(2000, 1024)
		c.await(time.Second, "top priority", urgent.delivered(other))

		slow.resume()
		c.finish()
		c.wantFallbacks(0, 0, 0, 0)
	})
}

// The user checks, on each message, that its sender's detach has not come yet.
func TestDetachFollowsDataOverADeadPath(t *testing.T) {
	for _, uniform := range []bool{false, true} {
		eachConference(t, func(t *testing.T, c *conference) {
			c.uniform, c.priority = uniform, mcspdu.PriorityLow
			c.send(1, 1000)
			c.Run(time.Second)
			c.receivers[1].node.host.Faults.Loss = 1
			c.send(200, 1024)
			c.sender.detach()
			c.finish()
			c.Run(time.Second)
			for _, u := range c.receivers {
				if _, ok := u.detached[c.sender.id]; !ok {
					t.Errorf("%s heard of no detach", u.node.name)
				}
			}
			c.checkReleased()
		})
	}
}

func TestControlFollowsTopPriorityData(t *testing.T) {
	c := newConference(t, "star", 4)
	c.priority = mcspdu.PriorityTop
	c.warmUp()
	top := c.receivers[0]
	top.node.host.Faults.Loss = 1
	c.send(1, 1024)
	c.sender.join(channel + 1)
	c.await(time.Second, "join", func() bool { return c.sender.joined[channel+1] })
	if !top.has(c.series) {
		t.Error("a join overtook the data before it")
	}
}

func TestOrderlyCloseDeliversWhatWasSent(t *testing.T) {
	c := newConference(t, "tree", 4)
	c.warmUp()
	for _, n := range c.nodes {
		n.host.Faults.Loss = 1
	}
	leaf := c.sender.node
	c.send(200, 1024)
	if leaf.up.link.Flushed() {
		t.Error("Flushed, with nothing acknowledged")
	}
	leaf.Disconnect(leaf.Upward(), mcspdu.ReasonUserRequested, nil)
	c.finish()
	c.checkReleased()
}

func TestRejoinRepeatsNothing(t *testing.T) {
	c := newConference(t, "chain", 0)
	c.warmUp()
	// The leaf runs ahead of its parent, leaves, and joins again behind where it was.
	leaf, parent := c.receivers[3], c.receivers[2].node
	parent.host.Faults.Loss = 1
	c.send(10, 1024)
	c.await(50*time.Millisecond, "the leaf", func() bool { return leaf.has(c.series) })
	leaf.leave(channel)
	c.Run(time.Millisecond)
	f := parent.island.flows[0]
	f.outLegs[0].end() // as the next packet would
	parent.alarm.Wake()
	leaf.join(channel)
	c.Run(time.Millisecond)
	c.send(10, 1024)
	c.finish()
}

func TestUniformDataHasOneOrder(t *testing.T) {
	s := newSim(t, 1)
	var users []*user
	for _, n := range s.tree(shapes["tree"]...) {
		n.host.Faults.Loss = 0.03
		users = append(users, n.attach(channel))
	}
	var all []series
	for _, u := range []*user{users[0], users[2], users[4]} {
		all = append(all, series{u, channel, mcspdu.PriorityHigh, true, false})
		all[len(all)-1].trickle(300, time.Millisecond, time.Second)
	}
	s.Run(time.Second)
	for _, series := range all {
		s.await(time.Second, "delivery", series.delivered(users...))
	}
	for _, n := range s.nodes[1:] {
		if !n.on(byMulticast) {
			t.Errorf("%s is not on multicast", n.name)
		}
	}
}

func TestUserChannelGetsNoGroup(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0, 0)
	to := nodes[1].attach()
	own := mcspdu.ChannelID(to.id)
	to.join(own)
	s.Run(time.Second)
	series := nodes[2].attach().plain(own)
	series.send(1000, 1024)
	s.await(time.Second, "delivery", series.delivered(to))
	if to.received != 1000 || s.groups != 0 {
		t.Errorf("%d messages, %d groups", to.received, s.groups)
	}
}

func TestMergeReplacesTheLowerGroups(t *testing.T) {
	s := newSim(t, 1)
	lower := s.tree(0, 0)
	receiver, series := lower[1].attach(channel), lower[2].attach().plain(channel)
	uniform := series
	uniform.uniform = true
	series.trickle(1024, time.Millisecond, 2*time.Second)
	uniform.trickle(1024, time.Millisecond, 2*time.Second)
	s.Run(time.Second)

	top := s.addNode()
	lower[0].connect(top)
	s.Run(time.Second)
	s.await(time.Second, "plain data", series.delivered(receiver))
	s.await(time.Second, "uniform data", uniform.delivered(receiver))
	if got, want := lower[1].island.Groups(), top.island.Groups(); len(got) != 1 || got[0].Address != want[0].Address || !lower[1].on(byMulticast) {
		t.Errorf("groups below: %+v; at the new top: %+v; flows: %+v", got, want, lower[1].island.Flows())
	}
	s.checkReleased()
}

func TestFrozenNodeIsDropped(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	frozen := c.receivers[3].node
	frozen.frozen, frozen.up.peer.mayFail = true, true
	c.receivers = c.receivers[:3]
	c.send(5000, 1024)
	if took := c.finish(); took < 9*time.Second || took > 12*time.Second || !errors.Is(frozen.up.peer.cause, domain.ErrSilent) {
		t.Errorf("the stream went on after %v; the connection's end: %v", took, frozen.up.peer.cause)
	}
}
