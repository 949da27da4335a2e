package mapnet_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// connectInIsland is connect, as a cluster does it.
func (s *site) connectInIsland(top *site) *mcs.Connection {
	s.b.Helper()
	dial := func(ctx context.Context) (engine.Transport, error) { return engine.Dial(ctx, s.node, top.addr) }
	c, err := (*engine.Domain)(s.domain).Connect(s.b.ctx, dial, engine.Call{Island: true})
	s.b.ok(err)
	return (*mcs.Connection)(c)
}

// isBare checks that s has one connection, which is in an island and uses no multicast.
func (s *site) isBare() {
	s.b.Helper()
	status := s.status()
	if p := status.Peers; len(p) != 1 || p[0].Interface != "" || p[0].Path != mapnet.Unicast {
		s.b.Fatalf("got the connections %+v", p)
	}
	if len(status.Groups) > 0 || status.Counters.MulticastBytes > 0 {
		s.b.Errorf("got the groups %+v, and %+v", status.Groups, status.Counters)
	}
	for _, f := range status.Flows {
		explained := f.Path == mapnet.Unicast && strings.Contains(f.Reason, "no multicast protocol in common")
		if f.From != "" && !explained {
			s.b.Errorf("got the flow %+v", f)
		}
	}
}

func TestBareConnection(t *testing.T) {
	on := mapnet.Config{MaxPayload: 9000}
	off := mapnet.Config{UnicastOnly: true}
	missing := mapnet.Config{}.Missing(func() bool { return true })
	for name, c := range map[string]struct {
		top, leaf mapnet.Config
		payload   int
	}{
		"off at both":          {off, off, 16384},
		"off at the top":       {off, on, 16384},
		"off at the leaf":      {on, off, 16384},
		"no interface at both": {missing, missing, 1428},
		"no interface at one":  {on, missing, 9000},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			top, leaf := b.site(c.top), b.site(c.leaf)
			conn := leaf.connectInIsland(top)
			verify := b.stream(leaf, top)
			for _, s := range []*site{leaf, top} {
				want := mapnet.Terms{Connections: 1, Payload: c.payload, Fresh: true}
				if got := must(s.rearbitrate(mapnet.Terms{Fresh: true})); got != want {
					t.Errorf("got %+v, want %+v", got, want)
				}
			}
			verify()
			for s, cfg := range map[*site]mapnet.Config{top: c.top, leaf: c.leaf} {
				s.isBare()
				if sockets := s.node.Interfaces(); cfg.MaxPayload != on.MaxPayload && len(sockets) > 0 {
					t.Errorf("a node with no multicast has the sockets %+v", sockets)
				}
			}
			b.ok(conn.Close(b.ctx))
		})
	}
}

func TestBareConnectionCarriesUnreliableData(t *testing.T) {
	b := newBench(t)
	top, leaf := b.site(mapnet.Config{}), b.site(mapnet.Config{UnicastOnly: true})
	leaf.connectInIsland(top)
	to, from := must(leaf.attach(testChannel)), must(top.attach())
	for n := range 50 {
		b.ok(from.Send(b.ctx, testChannel, numbered(n), mcs.Unreliable))
		b.hears(to, numbered(n))
	}
	leaf.isBare()
}

func TestBareConnectionGainsMulticastUnderLoad(t *testing.T) {
	for name, order := range map[string][]int{"the top first": {0, 1}, "the leaf first": {1, 0}} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			// The leaf does not listen: no new TC is needed.
			sites := []*lateSite{b.lateSite(mapnet.Config{}).listening(), b.lateSite(mapnet.Config{})}
			top, leaf := sites[0], sites[1]
			conn := leaf.connectInIsland(top.site)
			verify := b.stream(leaf.site, top.site)
			sites[order[0]].gainInterface()
			must(sites[order[0]].rearbitrate(mapnet.Terms{}))
			leaf.isBare()
			sites[order[1]].gainInterface()
			top.awaitMulticast()
			leaf.awaitMulticast()
			verify()
			if p := leaf.status().Peers[0]; p.Interface == "" {
				t.Errorf("got %+v", p)
			}
			b.ok(conn.Close(b.ctx))
		})
	}
}

// A late node in the middle of a chain ends up in the top's groups, with the node below it.
// The one that has multicast off takes no one else's away.
func TestBareConnectionsAmongOthers(t *testing.T) {
	for name, opt := range map[string]mcs.SendOption{"plain": mcs.High, "uniform": mcs.Uniform} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			cfg := mapnet.Config{MaxPayload: 1400}
			top, late := b.site(cfg), b.lateSite(mapnet.Config{}).listening()
			off, sibling, leaf := b.site(mapnet.Config{UnicastOnly: true}), b.site(cfg), b.site(cfg)
			off.connectInIsland(top)
			late.connectInIsland(top)
			sibling.connectInIsland(top)
			leaf.connectInIsland(late.site)
			verify := b.chatter(opt, top, off, sibling, late.site, leaf)
			sibling.awaitMulticast()
			leaf.isBare()
			late.gainInterface()
			b.until("one group for each channel", func() bool {
				groups := leaf.status().Groups
				return len(groups) == 2 && slices.EqualFunc(groups, sibling.status().Groups, func(g, h mapnet.GroupStatus) bool {
					return g.Address == h.Address
				})
			})
			leaf.awaitMulticast()
			verify()
			off.isBare()
		})
	}
}

func TestProbeCrossesABareConnection(t *testing.T) {
	b := newBench(t)
	top, off := b.site(mapnet.Config{}), b.site(mapnet.Config{UnicastOnly: true})
	off.connectInIsland(top)
	b.site(mapnet.Config{}).connectInIsland(off)
	// On a busy machine a station can miss the roll call.
	b.until("a probe that finds all three, and measures between the two with multicast", func() bool {
		r := must(top.node.Probe(b.ctx, top.domain))
		return len(r.Stations) == 3 && len(r.Paths) == 2 && r.Silent == 0
	})
}
