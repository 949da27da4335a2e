package mapnet_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func TestFirstMenu(t *testing.T) {
	for _, higher := range []bool{true, false} {
		t.Run(fmt.Sprintf("to the higher node=%v", higher), func(t *testing.T) {
			f := newBench(t).host().foreign(higher).answer()
			menu, _ := f.offered()
			port := netip.MustParseAddrPort(f.site.addr).Port()
			if tcp := menu[0]; tcp.Type.Kind != mappdu.ReliableUnicast || tcp.NumberOfConnections.Value != 4 || tcp.NodeCount.Present ||
				tcp.MaxPayloadFixed || !slices.Equal(tcp.ConfigurationData, []byte{1, byte(port >> 8), byte(port)}) {
				t.Errorf("got %+v", tcp)
			}
			// A.9.5.1: node counts and preferences for multicast go only upward.
			if m := menu[1]; m.Type.Kind != mappdu.ReliableMulticast || m.NodeCount.Present != higher || m.PreferenceWeighting.Present != higher {
				t.Errorf("got %+v", m)
			}
		})
	}
}

func TestBadConfirmEndsTheCall(t *testing.T) {
	for want, spoil := range map[string]func([]mappdu.ProtocolEntry) []mappdu.ProtocolEntry{
		"no reliable unicast": func(m []mappdu.ProtocolEntry) []mappdu.ProtocolEntry { return m[1:] },
		"payload size 20000":  func(m []mappdu.ProtocolEntry) []mappdu.ProtocolEntry { m[0].MaxPayloadSize = 20000; return m[:1] },
		"5 connections": func(m []mappdu.ProtocolEntry) []mappdu.ProtocolEntry {
			m[0].NumberOfConnections.Value = 5
			return m[:1]
		},
		"not offered": func(m []mappdu.ProtocolEntry) []mappdu.ProtocolEntry { m[1].ID = foreignTCP; return m },
		"go with one TC": func(m []mappdu.ProtocolEntry) []mappdu.ProtocolEntry {
			m[0].MaxPayloadSize = m[1].MaxPayloadSize
			return m
		},
	} {
		t.Run(want, func(t *testing.T) {
			f := newBench(t).host().foreign(true).answer()
			menu, _ := f.offered()
			f.confirm(spoil(menu)...)
			f.tcs[0].ends(mappdu.ReasonUnspecifiedFailure)
			_, err := f.conn()
			f.b.fails(err, want)
		})
	}
}

func TestFixedPayloadSize(t *testing.T) {
	for size, fits := range map[int]bool{700: true, 20000: false} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			f := newBench(t).host().foreign(false).call()
			e := f.entry(size, 1)
			e.MaxPayloadFixed = true
			f.tcs[0].send(&mappdu.ArbitrateProtocolsRequest{DomainReferenceID: foreignReference, Menu: []mappdu.ProtocolEntry{e}})
			if !fits {
				f.tcs[0].ends(mappdu.ReasonUnspecifiedFailure)
			} else if got := expect[*mappdu.ArbitrateProtocolsConfirm](f.tcs[0]).Menu[0].MaxPayloadSize; int(got) != size {
				t.Errorf("got %d", got)
			}
		})
	}
}

func TestPDUOutOfTurnEndsTheConnection(t *testing.T) {
	for want, p := range map[string]mappdu.PDU{
		"a confirm with no request":            &mappdu.ArbitrateProtocolsConfirm{},
		"no reliable unicast":                  &mappdu.ArbitrateProtocolsRequest{},
		"mapDisconnectConfirm with no request": &mappdu.DisconnectConfirm{},
		"on an established connection":         &mappdu.ConnectRequest{},
	} {
		t.Run(want, func(t *testing.T) {
			f := newBench(t).host().foreign(true).admit(1000, 2)
			f.tcs[0].send(p)
			for _, tc := range f.distinct() {
				tc.ends(mappdu.ReasonUnspecifiedFailure)
			}
			c := must(f.conn())
			<-c.Done()
			f.b.fails(c.Err(), want)
		})
	}
}

func TestCollision(t *testing.T) {
	for _, higher := range []bool{true, false} {
		t.Run(fmt.Sprintf("with the higher node=%v", higher), func(t *testing.T) {
			f := newBench(t).host().foreign(higher).admit(1000, 1)
			result := later(func() (mapnet.Terms, error) { return f.site.rearbitrate(mapnet.Terms{}) })
			f.offered()
			if higher {
				// The site answers, and then asks again.
				f.arbitrate(1000, 1)
				f.offered()
			} else {
				// The site ignores this, or a confirm would upset what follows.
				f.propose(500, 2)
			}
			f.confirm(f.entry(1000, 1))
			if got := must(result()); got != (mapnet.Terms{Connections: 1, Payload: 1000}) {
				t.Errorf("got %+v", got)
			}
			f.converse(f.meet())
		})
	}
}

// The site is between a foreign above and nodes that come and go below. The payload
// size leaves room for only one entry in a PDU.
func TestNodeCountsGoUpInSeveralPDUs(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(true)
	f.tcp.Octets += strings.Repeat("long", 10)
	f.admitToIsland(128)
	counted := func(want uint16) {
		t.Helper()
		for nodes := uint16(0); nodes != want; {
			menu, pdus := f.offered()
			if pdus != 2 || !menu[0].MaxPayloadFixed || menu[0].ConfigurationData != nil {
				t.Fatalf("got %+v in %d PDUs", menu, pdus)
			}
			nodes = menu[1].NodeCount.Value
			f.confirm(menu...)
		}
	}
	child, grandchild := b.site(mapnet.Config{}), b.site(mapnet.Config{})
	child.connect(f.site)
	c := grandchild.connect(child)
	counted(3)
	b.ok(c.Close(b.ctx))
	counted(2)

	// Asked from above, it gives the count in its confirm.
	ask := later(func() (mapnet.Terms, error) { return f.site.rearbitrate(mapnet.Terms{}) })
	menu, _ := f.offered()
	f.confirm(menu...)
	must(ask())
	f.tcs[0].send(&mappdu.ArbitrateProtocolsRequest{DomainReferenceID: foreignReference, Menu: menu})
	first, second := expect[*mappdu.ArbitrateProtocolsConfirm](f.tcs[0]), expect[*mappdu.ArbitrateProtocolsConfirm](f.tcs[0])
	if !first.MoreToCome || second.MoreToCome || second.Menu[0].NodeCount.Value != 2 {
		t.Errorf("got %+v and %+v", first, second)
	}
}

func TestRearbitrateRefusesWhatCannotBe(t *testing.T) {
	b := newBench(t)
	top, leaf := b.site(mapnet.Config{}), b.quietSite(mapnet.Config{}, mcs.DomainConfig{})
	leaf.connect(top)
	for want, terms := range map[string]mapnet.Terms{
		"5 connections is not between": {Connections: 5},
		"payload size 100 is not":      {Payload: 100},
		"in an island keeps":           {Payload: 500},
		"named no port":                {Fresh: true},
	} {
		_, err := top.rearbitrate(terms)
		b.fails(err, want)
	}
	_, err := top.node.Rearbitrate(b.ctx, top.domain, "nowhere", mapnet.Terms{})
	b.fails(err, "no connection to nowhere")
	_, err = leaf.node.Rearbitrate(b.ctx, top.domain, top.peers()[0].Peer, mapnet.Terms{})
	b.fails(err, "not a MAP connection of this node")
	if got := must(top.rearbitrate(mapnet.Terms{})); got.Fresh || got.Connections != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestNumberOfConnectionsIsTheLeast(t *testing.T) {
	for _, c := range []struct{ caller, called, priorities, want int }{{0, 0, 4, 4}, {2, 0, 4, 2}, {0, 3, 4, 3}, {0, 0, 2, 2}, {0, 0, 1, 1}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			b := newBench(t)
			limit := mcs.Parameters{Priorities: c.priorities}
			top := b.quietSite(mapnet.Config{UnicastOnly: true, Connections: c.called}, mcs.DomainConfig{Target: limit, Maximum: limit}).serve()
			leaf := b.site(mapnet.Config{Connections: c.caller})
			conn := leaf.connect(top)
			verify := b.stream(leaf, top)
			if got := must(leaf.rearbitrate(mapnet.Terms{Connections: 4})); got != (mapnet.Terms{Connections: c.want, Payload: 16384}) {
				t.Errorf("got %+v", got)
			}
			verify()
			b.ok(conn.Close(b.ctx))
		})
	}
}
