package island

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

func (c *conference) act(a Action) {
	c.must(c.nodes[0].island.Act(c.Now(), channel, a))
	c.nodes[0].alarm.Wake()
}

func TestGroupIsDisabledEnabledAndRemovedUnderLoad(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		if err := c.nodes[0].island.Act(c.Now(), channel, Remove); !errors.Is(err, ErrNoGroup) {
			t.Errorf("before any traffic: %v", err)
		}
		c.warmUp()
		if err := c.nodes[1].island.Act(c.Now(), channel, Remove); err == nil || !strings.Contains(err.Error(), c.nodes[0].host.Addr.String()) {
			t.Errorf("below the provider: %v", err)
		}
		first := c.nodes[0].island.groups[0].Group
		c.trickle(1024, 2*time.Millisecond, 10*time.Second)

		c.act(Disable)
		c.Run(5 * time.Second)
		for _, u := range c.receivers {
			if !u.node.on(byUnicast) {
				t.Fatalf("%s is on a disabled group", u.node.name)
			}
		}
		if trace := c.traced(func() { c.act(Enable); c.Run(time.Millisecond) }); strings.Count(trace, "EnableMulticastRequest") != 4 {
			t.Errorf("not every node heard of the enable:%s", trace)
		}
		c.await(3*time.Second, "multicast after the enable", c.allOnMulticast)

		c.act(Remove)
		c.Run(time.Second)
		if g := c.nodes[4].island.groups; len(g) != 1 || g[0].Address == first.Address || g[0].ID == first.ID || !c.allOnMulticast() {
			t.Errorf("after the removal: %+v", c.nodes[4].island.Groups())
		}
		c.Run(10 * time.Second)
		c.finish()
		c.wantFallbacks(0, 0, 0, 0)
		c.checkReleased()
	})
}

func TestLateJoinerGetsTheGroupsInUse(t *testing.T) {
	c := newConference(t, "tree", 0)
	c.warmUp()
	c.trickle(5000, time.Millisecond, time.Second)
	late := c.addNode()
	late.connect(c.nodes[4])
	c.receivers = append(c.receivers, late.attach(channel))
	c.await(100*time.Millisecond, "multicast", c.allOnMulticast)
	c.Run(time.Second)
	c.finish()
	if c.groups != 1 {
		t.Errorf("%d groups were allocated", c.groups)
	}
}

func TestTooFewReceiversGetNoGroup(t *testing.T) {
	for _, senderAt := range []int{0, 4} {
		s := newSim(t, 1)
		s.configure = func(_ *node, cfg *Config) { cfg.MinReceivers = 3 }
		nodes := s.tree(shapes["star"]...)
		series := nodes[senderAt].attach().plain(channel)
		// The top gets all plain data, so it counts when it is not the sender.
		for i, want := range map[int][]uint16{0: {0, 0, 1}, 4: {0, 1, 1}}[senderAt] {
			u := nodes[i+1].attach(channel)
			series.send(10, 1024)
			s.await(time.Second, "delivery", series.delivered(u))
			if s.groups != want {
				t.Errorf("sender at %d, %d joined: %d groups", senderAt, i+1, s.groups)
			}
		}
	}
}

func TestFewestIslandsAreChosen(t *testing.T) {
	s := newSim(t, 1)
	s.configure = func(n *node, _ *Config) {
		if n.versions = []bool{false, true}; len(s.nodes) == 3 {
			n.versions = []bool{true}
		}
	}
	nodes := s.tree(0, 0, 0)
	series := nodes[0].attach().plain(channel)
	u := nodes[1].attach(channel)
	series.send(1, 100)
	s.await(time.Second, "delivery", series.delivered(u))
	if g := nodes[0].island.Groups(); len(g) != 1 || !g[0].Address.Addr().Is6() {
		t.Errorf("all four nodes have IPv6, yet the groups are %+v", g)
	}
}

func TestNodeCountsRise(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(shapes["chain"]...)
	s.await(5*time.Second, "five nodes", func() bool { return nodes[0].island.Subtree()[0] == 5 })
	nodes[3].up.cut()
	s.await(5*time.Second, "three nodes", func() bool { return nodes[0].island.Subtree()[0] == 3 })
}

func TestSourceSpecificGroups(t *testing.T) {
	s := newSim(t, 1)
	s.configure = func(n *node, _ *Config) { n.specific = true }
	var users []*user
	for _, n := range s.tree(shapes["tree"]...) {
		users = append(users, n.attach(channel))
	}
	users[0].plain(channel).send(100, 1024)
	users[4].plain(channel).send(100, 1024)
	s.Run(time.Second)
	for i, n := range s.nodes {
		if want := map[bool]int{true: 1, false: 2}[i%4 == 0]; !n.on(byMulticast) || n.host.Groups() != want {
			t.Errorf("%s has %d memberships, want %d: %+v", n.name, n.host.Groups(), want, n.island.Flows())
		}
	}
	s.checkReleased()
}

func TestAbandonedFlowSetsTheFlagForGood(t *testing.T) {
	c := newConference(t, "chain", 0)
	for _, n := range c.nodes {
		n.host.Faults.NoMulticast = true
	}
	var flags []byte
	c.trace = func(_, to *node, p mappdu.PDU) {
		if d, ok := p.(*mappdu.Data); ok && to == c.nodes[4] && d.Descriptor.Present {
			flags = append(flags, map[bool]byte{false: '-', true: 'F'}[d.Descriptor.Value.UnicastForward])
		}
	}
	c.trickle(1024, 700*time.Millisecond, 4*time.Second)
	c.Run(4 * time.Second)
	if string(flags) != "---FFF" {
		t.Errorf("flags at the last node: %s", flags)
	}
	old := c.nodes[0].island.flows[0].stream
	c.nodes[4].host.Faults.NoMulticast = false
	c.await(3*time.Second, "multicast", func() bool { return c.nodes[4].on(byMulticast) })
	if c.nodes[0].island.flows[0].stream == old {
		t.Error("a flow with the flag went back to multicast")
	}
	c.send(100, 1024)
	c.finish()
}

func TestPacketsFollowTheMTU(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	c.trickle(4000, time.Millisecond, 3*time.Second)
	c.Run(time.Second)
	for _, n := range c.nodes {
		n.payload = 900
		n.island.Refresh()
		n.alarm.Wake()
	}
	c.Run(2 * time.Second)
	c.finish()
	if f := c.nodes[1].island.flows[0]; f.size != 900 || !c.allOnMulticast() {
		t.Errorf("packets of %d octets, %+v", f.size, c.nodes[1].island.Flows())
	}
}

func TestLimitsRefuseOnlyTheOffender(t *testing.T) {
	s := newSim(t, 1)
	s.configure = func(_ *node, cfg *Config) { cfg.MaxFlows, cfg.MaxGroups = 160, 3 }
	nodes := s.tree(0)
	receiver, fair, greedy := nodes[0].attach(1, 2, 3, 4, 5), nodes[1].attach(), nodes[1].attach()
	for c := range mcspdu.ChannelID(100) {
		greedy.plain(100+c).send(1, 10)
	}
	for c := range mcspdu.ChannelID(5) {
		fair.plain(1+c).send(1, 10)
	}
	s.Run(time.Second)
	if !greedy.gone || fair.gone || receiver.received != 5 || len(nodes[0].island.groups) != 3 {
		t.Errorf("gone: %v and %v; %d messages, %d groups", greedy.gone, fair.gone, receiver.received, len(nodes[0].island.groups))
	}
}

func TestEachRangeOfPrioritiesKeepsItsGroup(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0, 1)
	receiver, high := nodes[2].attach(channel), nodes[0].attach().plain(channel)
	low := high
	low.priority = mcspdu.PriorityLow
	for _, m := range []wire.Metachannel{{Channel: channel, High: 0, Low: 1}, {Channel: channel, High: 2, Low: 3}} {
		address, err := nodes[0].Allocate(wire.ReliableIPv4)
		s.must(err)
		use := wire.Group{ID: reliable.GroupID(1 + m.High), Address: address}
		nodes[0].island.addGroup(s.Now(), wire.Assignment{Metachannel: m, Group: use}).offerTo(nodes[1].up.peer.link)
	}
	for _, series := range []series{high, low} {
		series.trickle(1024, time.Millisecond, time.Second)
	}
	s.Run(time.Second)
	for _, series := range []series{high, low} {
		s.await(time.Second, "delivery", series.delivered(receiver))
	}
	groups := nodes[2].island.Groups()
	if len(groups) != 2 || groups[0].ReceivedBytes < 900<<10 || groups[1].ReceivedBytes < 900<<10 || !nodes[2].on(byMulticast) {
		t.Errorf("groups: %+v", groups)
	}
	s.checkReleased()
}
