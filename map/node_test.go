package mapnet_test

import (
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast"
)

// A pair is a top node with a sender, and a lower node with a receiver.
type pair struct {
	*bench
	top, leaf        *site
	sender, receiver *mcs.User
	sent             int
}

func newPair(t *testing.T, top mapnet.Config, channels ...mcs.ChannelID) *pair {
	return newPairWith(t, top, mapnet.Config{}, channels...)
}

func newPairWith(t *testing.T, top, leaf mapnet.Config, channels ...mcs.ChannelID) *pair {
	b := newBench(t)
	p := &pair{bench: b, top: b.site(top), leaf: b.site(leaf)}
	p.leaf.connect(p.top)
	p.receiver = must(p.leaf.attach(channels...))
	p.sender = must(p.top.attach())
	return p
}

func (s *site) status() mapnet.Status { return must(s.node.Status(s.b.ctx, s.domain)) }

// pass sends a message, and checks that it arrives.
func (p *pair) pass(c mcs.ChannelID) {
	p.Helper()
	p.sent++
	p.ok(p.sender.Send(p.ctx, c, numbered(p.sent)))
	p.hears(p.receiver, numbered(p.sent))
}

// passUntil keeps a channel busy until its flow arrives by the given path.
func (p *pair) passUntil(c mcs.ChannelID, path mapnet.Path) {
	p.Helper()
	p.until(string(path), func() bool {
		p.pass(c)
		return slices.ContainsFunc(p.leaf.status().Flows, func(f mapnet.FlowStatus) bool { return f.Channel == c && f.Path == path })
	})
}

func TestGroupOnRequest(t *testing.T) {
	p := newPair(t, mapnet.Config{}, 7)
	node, d := p.top.node, p.top.domain
	if err := node.RemoveGroup(p.ctx, d, 7); !errors.Is(err, mapnet.ErrNoGroup) {
		t.Errorf("before any traffic: %v", err)
	}
	p.passUntil(7, mapnet.Multicast)
	p.fails(p.leaf.node.DisableGroup(p.ctx, p.leaf.domain, 7), "top of the island")

	p.ok(node.DisableGroup(p.ctx, d, 7))
	p.passUntil(7, mapnet.Unicast)
	p.ok(node.EnableGroup(p.ctx, d, 7))
	p.passUntil(7, mapnet.Multicast)

	p.ok(node.RemoveGroup(p.ctx, d, 7))
	p.until("the removal", func() bool { return len(p.leaf.status().Groups) == 0 && len(node.Addresses()) == 0 })
	p.passUntil(7, mapnet.Multicast)
}

func TestGroupPolicy(t *testing.T) {
	for shared, want := range map[bool]int{false: 3, true: 1} {
		t.Run(map[bool]string{false: "channel", true: "domain"}[shared], func(t *testing.T) {
			p := newPair(t, mapnet.Config{SharedGroup: shared}, 1, 2, 3)
			for c := range mcs.ChannelID(3) {
				p.passUntil(c+1, mapnet.Multicast)
			}
			if got := p.top.node.Addresses(); len(got) != want {
				t.Errorf("addresses for three channels: %v", got)
			}
		})
	}
}

func TestGroupsAvoidAddressesTakenElsewhere(t *testing.T) {
	pool := netip.MustParsePrefix("239.192.77.2/31")
	first, second := pool.Addr(), pool.Addr().Next()
	var taken atomic.Pointer[netip.Addr]
	taken.Store(&first)
	p := newPair(t, mapnet.Config{Groups: []netip.Prefix{pool}, Taken: func(a netip.Addr) bool { return a == *taken.Load() }}, 7)
	p.passUntil(7, mapnet.Multicast)
	if got := p.top.node.Addresses(); !slices.Equal(got, []netip.Addr{second}) {
		t.Fatalf("allocated %v", got)
	}
	taken.Store(&second)
	p.ok(p.top.node.Vacate(p.ctx, second))
	p.until("the other address", func() bool {
		p.pass(7)
		return slices.Equal(p.top.node.Addresses(), []netip.Addr{first})
	})
	p.passUntil(7, mapnet.Multicast)
}

func TestPrivateChannelIsNeverMulticast(t *testing.T) {
	p := newPair(t, mapnet.Config{}, 7)
	outsider := must(p.leaf.attach(7))
	private := must(p.sender.Convene(p.ctx))
	p.ok(p.sender.Admit(p.ctx, private, p.receiver.ID()))
	if _, ok := must(p.receiver.Receive(p.ctx)).(*mcs.Admitted); !ok {
		t.Fatal("not admitted")
	}
	p.ok(p.receiver.Join(p.ctx, private))
	if err := outsider.Join(p.ctx, private); !errors.Is(err, mcs.ErrNotAdmitted) {
		t.Errorf("an outsider's join: %v", err)
	}
	for range 100 {
		p.pass(private)
	}
	if s := p.top.status(); len(s.Groups) > 0 || s.Counters.MulticastBytes > 0 {
		t.Errorf("%+v", s)
	}
	p.pass(7)
	p.hears(outsider, numbered(p.sent))
}

func TestConnectionsOutliveTheirNodesSockets(t *testing.T) {
	p := newPair(t, mapnet.Config{}, 7)
	p.passUntil(7, mapnet.Multicast)
	p.leaf.node.Refresh() // Nothing has changed, so nothing is disturbed.
	if i := p.leaf.node.Interfaces(); len(i) != 1 || i[0].Name != "lo" || i[0].ReportPort == 0 || i[0].Error != "" {
		t.Errorf("%+v", i)
	}
	p.ok(p.leaf.node.Close())
	p.passUntil(7, mapnet.Unicast)
	if s := p.leaf.status(); s.Counters.Fallbacks == 0 || s.Peers[0].Path != mapnet.Unicast {
		t.Errorf("%+v", s)
	}
}

func TestBadConfigNamesTheCause(t *testing.T) {
	b := newBench(t)
	pools := func(ps ...string) (c mapnet.Config) {
		for _, p := range ps {
			c.Groups = append(c.Groups, netip.MustParsePrefix(p))
		}
		return c
	}
	for want, cfg := range map[string]mapnet.Config{
		"192.0.2.0/24":  pools("192.0.2.0/24"),
		"second pool":   pools("239.1.0.0/16", "239.2.0.0/16"),
		"TTL 256":       {TTL: 256},
		"port 1504":     {ReportPort: 1504},
		"5 connections": {Connections: 5},
		"Proxy(9)":      {Proxy: 9},
		"3 flows":       {MaxFlows: 3},
		"negative":      {MinReceivers: -1},
	} {
		_, err := mapnet.NewNode(cfg)
		b.fails(err, want)
	}
	_, err := mapnet.ParseProxy("sometimes")
	b.fails(err, `"sometimes"`)
}

func TestIslandsSplitByVersionAndPayloadSize(t *testing.T) {
	p := newPair(t, mapnet.Config{}, 7)
	v2 := mcs.Parameters{Version: 2}
	old := p.quietSite(mapnet.Config{}, mcs.DomainConfig{Target: v2, Maximum: v2})
	old.connect(p.top)
	narrow := p.site(mapnet.Config{MaxPayload: 600})
	narrow.connect(p.top)
	others := []*mcs.User{must(old.attach(7)), must(narrow.attach(7))}

	// The leaf's data crosses from its own island to the two others.
	sender := must(p.leaf.attach())
	n := 0
	p.until("multicast in each island", func() bool {
		n++
		p.ok(sender.Send(p.ctx, 7, numbered(n)))
		for _, u := range append(others, p.receiver) {
			p.hears(u, numbered(n))
		}
		return !slices.ContainsFunc(p.top.status().Peers, func(c mapnet.PeerCounters) bool { return c.Path != mapnet.Multicast })
	})
	if got := p.top.node.Addresses(); len(got) != 3 {
		t.Errorf("groups for three islands: %v", got)
	}
}

// An echo hands a node what it sends, and then that again as another conference's.
type echo struct{ mapnet.Endpoint }

func (e echo) Send(bursts []multicast.Burst) error {
	self := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), e.Info().Port)
	for _, b := range bursts {
		foreign := slices.Clone(b.Data[:min(b.Size, len(b.Data))])
		foreign[4]++ // in the group's id
		bursts = append(slices.Clip(bursts), multicast.Burst{To: self, Data: b.Data, Size: b.Size}, multicast.Burst{To: b.To, Data: foreign})
	}
	return e.Endpoint.Send(bursts)
}

func TestOwnAndForeignDatagramsAreIgnored(t *testing.T) {
	p := newPair(t, mapnet.Config{}.Wrapped(func(e mapnet.Endpoint) mapnet.Endpoint { return echo{e} }), 7)
	beside := must(p.top.attach(7))
	p.passUntil(7, mapnet.Multicast)
	p.until("foreign datagrams", func() bool {
		p.pass(7)
		return p.leaf.status().Counters.ForeignDatagrams > 20
	})
	for n := range p.sent {
		p.hears(beside, numbered(n+1))
	}
	if beside.Ready() || p.receiver.Ready() {
		t.Error("a message came twice")
	}
}
