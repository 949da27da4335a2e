package island

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const simPayload = 1428

// A sim is gateways on the simulated LAN. Each runs the real MCS and MAP machines,
// and all that crosses between them is encoded.
type sim struct {
	*simlan.LAN
	t       testing.TB
	version mcspdu.Version
	nodes   []*node
	users   []*user
	groups  uint16
	socket  [2048]byte
	firstID mcspdu.ChannelID    // if set, a new node allocates from just 16 ids
	lenient bool                // a peer is faulty, so connections may end and messages be wrong
	order   map[message]message // each uniform message's successor

	// stamps, if set, makes the nodes partners, and checks the stamps that cross between them.
	stamps *stampCheck
	// configure, if set, may change a new node and its island's settings.
	configure func(*node, *Config)
	// trace, if set, sees each MAPPDU that crosses a connection.
	trace func(from, to *node, p mappdu.PDU)
}

func newSim(t testing.TB, seed uint64) *sim {
	return &sim{LAN: simlan.New(seed), t: t, version: mcspdu.Version3, order: map[message]message{}}
}

func (s *sim) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// tree adds a top node, then one for each given parent index.
func (s *sim) tree(parents ...int) []*node {
	s.addNode()
	for _, p := range parents {
		s.addNode().connect(s.nodes[p])
	}
	s.Run(100 * time.Millisecond)
	return s.nodes
}

// await fails the test unless done comes true within limit, and returns when it did.
func (s *sim) await(limit time.Duration, what string, done func() bool) time.Duration {
	s.t.Helper()
	start := s.Now()
	if !s.RunUntil(limit, done) {
		for _, n := range s.nodes[:min(len(s.nodes), 10)] {
			s.t.Logf("%s: %+v %+v", n.name, n.island.Flows(), n.counters)
		}
		s.t.Fatalf("%s: not within %v", what, limit)
	}
	return s.Now().Sub(start)
}

// checkReleased fails unless all that flows and groups held is gone once they idle.
func (s *sim) checkReleased() {
	s.t.Helper()
	s.Run(flowIdle + max(groupIdle, departedLife) + 5*time.Second)
	for _, n := range s.nodes {
		is := n.island
		left := len(is.Holdings()) + len(n.open) - len(is.links) + n.host.Groups()
		if left > 0 {
			s.t.Fatalf("%s still holds %d things: %+v %+v", n.name, left, is.Flows(), is.Groups())
		}
	}
	for _, u := range s.users {
		if u.inFlight != [4]int{} {
			s.t.Fatalf("user %d never got its credit back: %v", u.id, u.inFlight)
		}
	}
}

type node struct {
	*domain.Machine
	sim      *sim
	name     string
	host     *simlan.Host
	island   *Island
	alarm    *simlan.Alarm
	counters Counters
	open     map[reliable.GroupID]bool
	up       *pipe
	joinErr  error
	payload  int
	versions []bool // of IP that it supports, the preferred first; true is IPv6
	specific bool   // its pools are source-specific
	mute     bool   // it cannot send to groups
	frozen   bool
	flooded  bool // the switch ignores its leaves

	// pins has what its links have parked, if it keeps that.
	pins      []*credit.Hold
	keepsPins bool

	controlHold *credit.Hold
	// supervising has it vouch for its users, however long they stall.
	supervising bool
	// unordered makes it a node that lacks wire.Features.Order.
	unordered bool
}

func (s *sim) addNode() *node {
	i := len(s.nodes)
	n := &node{sim: s, name: fmt.Sprint("node", i+1), host: s.AddHost(), open: map[reliable.GroupID]bool{}, payload: simPayload, versions: []bool{false}, supervising: true}
	r := rand.New(rand.NewPCG(s.Rand.Uint64(), 0))
	n.Machine = domain.New(domain.Config{
		FirstID: s.firstID, LastID: min(s.firstID, 1) * (s.firstID + 15),
		Target:  mcspdu.DomainParameters{ProtocolVersion: int(s.version)},
		Maximum: mcspdu.DomainParameters{ProtocolVersion: int(s.version)},
		Rand:    r,
	})
	cfg := Config{
		MaxFlows: 1 << 16, MaxGroups: 4096, Bulletin: func(*Link, wire.Bulletin) {},
		Payload: simPayload, Version: s.version, Priorities: 4, MaxMCSPDU: 16384,
		MCS: n, Network: n, Rand: r, Log: slog.New(slog.DiscardHandler), Counters: &n.counters,
	}
	if s.stamps != nil {
		cfg.MCS = stampedMCS{n}
	}
	if s.configure != nil {
		s.configure(n, &cfg)
	}
	n.island = New(cfg)
	n.alarm = s.NewAlarm(func(now time.Time) time.Time {
		if n.frozen {
			return time.Time{}
		}
		return n.island.Poll(now)
	})
	n.host.Receive = func(from netip.AddrPort, b []byte) {
		b = append(s.socket[:0], b...)
		if d, err := reliable.Parse(b); err == nil && n.open[d.Group] && !n.frozen {
			n.island.Datagrams(s.Now(), []Arrival{{from, d}})
			clear(b) // as a socket's buffer is used again
			n.alarm.Wake()
		}
	}
	s.nodes = append(s.nodes, n)
	return n
}

// Control charges the control PDUs that p causes to hold, as the engine does.
func (n *node) Control(from *domain.Link, p mcspdu.PDU, hold *credit.Hold) {
	n.controlHold = hold
	n.Machine.Control(from, p, hold)
	n.controlHold = nil
}

func (n *node) ControlHold() *credit.Hold { return n.controlHold }

func (n *node) Supervising(time.Time, *Island) bool { return n.supervising }

func (n *node) Pools(unreliable bool) (ps []wire.Protocol) {
	for _, ipv6 := range n.versions {
		ps = append(ps, wire.ProtocolFor(map[bool]netip.Addr{false: netip.IPv4Unspecified(), true: netip.IPv6Unspecified()}[ipv6], unreliable))
	}
	return ps
}

func (n *node) Allocate(p wire.Protocol) (netip.AddrPort, error) {
	n.sim.groups++
	hi, lo := byte(n.sim.groups>>8), byte(n.sim.groups)
	addr := netip.AddrFrom4([4]byte{239, 192, hi, lo})
	if n.specific {
		addr = netip.AddrFrom4([4]byte{232, 1, hi, lo})
	}
	if p.IPv6() {
		addr = netip.AddrFrom16([16]byte{0xff, 0x15, 14: hi, 15: lo})
	}
	return netip.AddrPortFrom(addr, 1504), nil
}

func (n *node) Open(g wire.Group)     { n.open[g.ID] = true }
func (n *node) Close(g wire.Group)    { delete(n.open, g.ID) }
func (n *node) Buffer(wire.Group) int { return 4 << 20 }
func (n *node) Payload() int          { return n.payload }

func (n *node) Source(g wire.Group) (netip.Addr, bool) {
	return n.host.Addr.Addr(), g.Address.Addr().AsSlice()[0] == 232
}

// channelOf makes a source-specific group a different one for each source.
func (n *node) channelOf(group netip.AddrPort, source netip.Addr) netip.AddrPort {
	if _, specific := n.Source(wire.Group{Address: group}); specific {
		return netip.AddrPortFrom(group.Addr(), uint16(source.As4()[3]))
	}
	return group
}

func (n *node) Join(g wire.Group, source netip.Addr) error {
	if n.joinErr == nil {
		n.host.Join(n.channelOf(g.Address, source))
	}
	return n.joinErr
}

func (n *node) Leave(g wire.Group, source netip.Addr) {
	if !n.flooded {
		n.host.Leave(n.channelOf(g.Address, source))
	}
}

func (n *node) Send(to netip.AddrPort, d reliable.Datagram) {
	if (!n.mute || !to.Addr().IsMulticast()) && d.Len() <= n.payload+reliable.HeaderLen {
		n.host.Send(n.channelOf(to, n.host.Addr.Addr()), d.Append(nil))
	}
}

// on reports whether the node has inbound flows, and all come by the given path.
func (n *node) on(p path) bool {
	found := false
	for _, f := range n.island.flows {
		if f.in != nil && !f.key.Rising() {
			if found = true; f.in.path != p {
				return false
			}
		}
	}
	return found
}
