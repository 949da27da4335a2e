package island

import (
	"slices"
	"testing"
	"time"
)

func TestProxyBySetting(t *testing.T) {
	s := newSim(t, 1)
	s.configure = func(_ *node, cfg *Config) { cfg.Proxy = ProxyAlways }
	var users []*user
	for _, n := range s.tree(shapes["tree"]...) {
		users = append(users, n.attach(channel))
	}
	// Each user fails the test on a message that comes twice.
	senders := []*user{s.nodes[2].attach(), s.nodes[3].attach(), s.nodes[4].attach(channel)}
	for _, u := range senders {
		u.plain(channel).trickle(3000, time.Millisecond, time.Second)
	}
	s.Run(time.Second)
	for _, u := range senders {
		s.await(time.Second, "delivery", u.plain(channel).delivered(users...))
	}
	if echoed := senders[2].next[senders[2].plain(channel)]; echoed != 0 {
		t.Errorf("a sender got %d of its own messages back", echoed)
	}
	// The top multicasts each sender's data to the branches that it did not come from.
	for _, n := range s.nodes[1:] {
		fromOtherBranch := func(f *flow) bool { return f.in != nil && f.byProxy && f.in.path == byMulticast }
		if !slices.ContainsFunc(n.island.flows, fromOtherBranch) || n.counters.MulticastBytes != 0 {
			t.Errorf("%s: %+v %+v", n.name, n.island.Flows(), n.counters)
		}
	}
	s.checkReleased()
}

func TestNodeThatCannotMulticastUsesTheProxyAndReturns(t *testing.T) {
	c := newConference(t, "star", 4)
	c.sender.node.mute = true
	stream := func() {
		c.trickle(1024, time.Millisecond, 4*time.Second)
		c.Run(4 * time.Second)
	}
	stream()
	if cost := c.cost(1024, stream); cost > 2.4 {
		t.Errorf("by proxy, %.2f octets sent per octet of payload", cost)
	}
	c.sender.node.mute = false
	stream()
	if cost := c.cost(1024, stream); cost > 1.2 {
		t.Errorf("after the return, %.2f octets sent per octet of payload", cost)
	}
	c.checkReleased()
}

// The way through the proxy is slow, so direct data would overtake what is still on it.
func TestChangeOfWayKeepsTheOrder(t *testing.T) {
	c := newConference(t, "star", 4)
	c.receivers[1].node.up.peer.stream.Delay = 40 * time.Millisecond
	c.receivers[1].node.host.Faults.Loss = 1
	c.sender.node.up.stream.Delay = 40 * time.Millisecond
	c.trickle(200, 5*time.Millisecond, 6*time.Second)
	for _, mute := range []bool{true, false} {
		c.sender.node.mute = mute
		c.Run(3 * time.Second)
		if e := c.sender.node.island.flows[0].entry; e.usesProxy() != mute {
			t.Fatalf("mute %v, but by proxy %v", mute, e.usesProxy())
		}
	}
	c.finish()
}

func TestBusySenderOnTwoChannelsReturnsFromItsProxy(t *testing.T) {
	c := newConference(t, "star", 4)
	other := c.sender.plain(channel + 1)
	for _, u := range c.receivers {
		u.join(other.channel)
	}
	c.Run(time.Second)
	n := c.sender.node
	for _, mute := range []bool{true, false} {
		n.mute = mute
		for range 4000 {
			c.send(1, 100)
			other.send(1, 100)
			c.Run(time.Millisecond)
		}
		for _, f := range n.island.Flows() {
			if f.ByProxy != mute {
				t.Errorf("mute %v, but channel %d goes by proxy: %v", mute, f.Channel, f.ByProxy)
			}
		}
	}
	c.finish()
	c.await(time.Second, "delivery", other.delivered(c.receivers...))
}
