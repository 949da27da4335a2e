package procedure

import (
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
)

var (
	allFeatures = wire.Features{Order: true, Repair: true}
	udpAddr     = netip.AddrPortFrom(peerAddr, 1505)
)

// An end is one node's side of a connection.
type end struct {
	*Menu
	Procedure
}

func newEnd(calling bool, o Offer) *end {
	m := newMenu()
	m.Offer = o
	m.Calling = calling
	m.WantsBare = true
	m.Connections = 4
	return &end{m, Procedure{Lower: calling}}
}

func never() Offer   { return Offer{Features: allFeatures} }
func missing() Offer { return Offer{Payload: wire.MaxPDU, Likely: 1428, Features: allFeatures} }

// usable returns an offer of one multicast protocol, and of UDP.
func usable(p wire.Protocol, payload int) Offer {
	o := missing()
	o.Payload = payload
	o.Multicast[p].Nodes = 1
	o.Datagrams = wire.Group{ID: 1 << p, Address: udpAddr}
	return o
}

func (e *end) hear(from *end, menu []arbitration.Entry) []arbitration.Entry {
	return e.Decode(from.Encode(menu, 1)[0].Menu, false)
}

func (e *end) take(t *testing.T, o *Outcome, err error) {
	t.Helper()
	if err == nil {
		err = e.Settle(o.Choice, peerAddr)
	}
	if err != nil || o.Transition {
		t.Fatalf("got %+v, %v", o, err)
	}
}

// ask runs one arbitration, which must call for no new TCs. It returns the confirm.
func (e *end) ask(t *testing.T, other *end, menu []arbitration.Entry) []arbitration.Entry {
	t.Helper()
	answered, err := other.Requested(other.hear(e, e.Request(menu)), false, other.Support)
	other.take(t, answered, err)
	asked, err := e.Confirmed(e.hear(other, answered.Reply), false)
	e.take(t, asked, err)
	return answered.Reply
}

func TestBareConnectionIsAgreed(t *testing.T) {
	for name, c := range map[string]struct {
		caller, called Offer
		payload        int
		forGood        bool
	}{
		"never at both":         {never(), never(), wire.MaxPDU, true},
		"never at the caller":   {never(), usable(wire.ReliableIPv4, 1000), wire.MaxPDU, true},
		"never at the called":   {usable(wire.ReliableIPv4, 1000), never(), wire.MaxPDU, true},
		"missing at both":       {missing(), missing(), 1428, false},
		"missing at the caller": {missing(), usable(wire.ReliableIPv4, 8000), 8000, false},
		"missing at the called": {usable(wire.ReliableIPv4, 8000), missing(), 8000, false},
		"different protocols":   {usable(wire.ReliableIPv4, 1000), usable(wire.ReliableIPv6, 2000), 1000, false},
	} {
		t.Run(name, func(t *testing.T) {
			caller, called := newEnd(true, c.caller), newEnd(false, c.called)
			caller.Offer.Features.Repair = false
			check := func() {
				t.Helper()
				for _, e := range []*end{caller, called} {
					if !e.InIsland() || !e.Bare() || e.BareForGood() != c.forGood || e.IslandPayload() != c.payload || e.Unicast().Connections != 1 {
						t.Errorf("got %+v", e.Menu)
					}
					if want := (island.Terms{Features: wire.Features{Order: true}}); e.Terms() != want {
						t.Errorf("got %+v, want %+v", e.Terms(), want)
					}
				}
			}
			caller.ask(t, called, caller.First())
			check()
			called.ask(t, caller, called.Unasked())
			caller.ask(t, called, caller.Unasked())
			check()
		})
	}
}

func TestConnectionIsPlainUnlessBothWantItBare(t *testing.T) {
	for _, callerWants := range []bool{true, false} {
		caller, called := newEnd(true, never()), newEnd(false, never())
		caller.WantsBare = callerWants
		called.WantsBare = !callerWants
		tcp := caller.ask(t, called, caller.First())[0]
		if caller.InIsland() || called.InIsland() || tcp.Connections != 4 || len(tcp.Config) != portEnd {
			t.Errorf("the caller wants it: %v; got %+v", callerWants, tcp)
		}
	}
}

func TestEchoGrantsNothing(t *testing.T) {
	caller := newEnd(true, never())
	o, err := caller.Confirmed(caller.hear(caller, caller.Request(caller.First())), false)
	caller.take(t, o, err)
	if caller.InIsland() {
		t.Error("the connection is in an island")
	}
}

func TestMulticastComesBeforeABareConnection(t *testing.T) {
	caller, called := newEnd(true, usable(wire.ReliableIPv4, 1000)), newEnd(false, usable(wire.ReliableIPv4, 2000))
	tcp := caller.ask(t, called, caller.First())[0]
	if !caller.HasMulticast() || !called.HasMulticast() || tcp.MaxPayload != 1000 || len(tcp.Config) != portEnd {
		t.Errorf("got %+v", tcp)
	}
}

func TestBareConnectionGainsMulticastOnItsTC(t *testing.T) {
	for asker := range 2 {
		ends := []*end{newEnd(true, missing()), newEnd(false, missing())}
		ends[0].ask(t, ends[1], ends[0].First())
		ends[0].Offer = usable(wire.ReliableIPv4, 1300)
		ends[1].Offer = usable(wire.ReliableIPv4, 9000)
		ends[asker].ask(t, ends[1-asker], ends[asker].Unasked())
		for _, e := range ends {
			terms := e.Terms()
			gained := terms.Multicast[wire.ReliableIPv4].Nodes == 1 && terms.Datagrams.Address.IsValid()
			if !gained || e.Bare() || terms.Features != allFeatures || e.IslandPayload() != 1428 {
				t.Errorf("end %d asked: got %+v", asker, e.Menu)
			}
		}
	}
}

func TestTCPConfig(t *testing.T) {
	for data, want := range map[string]tcpConfig{
		"\x01\x05\xe0":                     {port: 1504},
		"\x01\x05\xe0\x01\x05":             {port: 1504},
		"\x01\x05\xe0\x01\x00\x7f\x03":     {port: 1504},
		"\x01\x05\xe0\x01\x00\x00":         {port: 1504, role: asksBare},
		"\x01\x05\xe0\x02\x05\x94\x03\xff": {port: 1504, role: grantsBare, payload: 1428, features: allFeatures},
		"\x02\x05\xe0\x01\x05\x94\x03":     {},
		"\x01\x05":                         {},
	} {
		if got, _ := parseTCPConfig(data); got != want {
			t.Errorf("%x: got %+v, want %+v", data, got, want)
		}
	}
}
