package island

import (
	"bytes"
	"errors"
	"fmt"
	"hash/fnv"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/credit"
	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/internal/simlan"
	"github.com/mapgw/mapgw/internal/x224"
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
	order   map[message]message // each uniform message's successor

	// trace, if set, sees each MAPPDU that crosses a connection.
	trace func(from, to *node, p mappdu.PDU)
}

func newSim(t testing.TB, seed uint64) *sim {
	return &sim{LAN: simlan.New(seed), t: t, version: mcspdu.Version3, order: map[message]message{}}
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
		for _, n := range s.nodes {
			s.t.Logf("%s: %+v %+v", n.name, n.island.Flows(), n.counters)
		}
		s.t.Fatalf("%s: not within %v", what, limit)
	}
	return s.Now().Sub(start)
}

// digest sums up a run.
func (s *sim) digest() uint64 {
	h := fnv.New64()
	for _, n := range s.nodes {
		fmt.Fprint(h, n.host.Sent, n.counters, s.Now())
	}
	return h.Sum64()
}

// checkReleased fails unless all that flows and groups held is gone once they idle.
func (s *sim) checkReleased() {
	s.t.Helper()
	s.Run(flowIdle + max(groupIdle, departedLife) + 5*time.Second)
	for _, n := range s.nodes {
		is := n.island
		left := len(is.flows) + len(is.streams) + len(is.entries) + len(is.groups) + len(is.groupOf) + len(n.open) + n.host.Groups()
		for _, l := range is.links {
			left += len(is.departed.at) + len(l.inbound) + len(l.inboundOf) + len(l.outlets) + len(l.outletOf) +
				l.waiting.Len() + l.debts.queue.Len() + l.outbox.octets
		}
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
	frozen   bool
}

func (s *sim) addNode() *node {
	i := len(s.nodes)
	n := &node{sim: s, name: fmt.Sprint("node", i+1), host: s.AddHost(), open: map[reliable.GroupID]bool{}}
	r := rand.New(rand.NewPCG(s.Rand.Uint64(), 0))
	// Ranges of their own let domains merge with no purge.
	first := mcspdu.ChannelID(1001 + 60*i)
	n.Machine = domain.New(domain.Config{
		Target:  mcspdu.DomainParameters{ProtocolVersion: int(s.version)},
		Maximum: mcspdu.DomainParameters{ProtocolVersion: int(s.version)},
		FirstID: first, LastID: first + 59, Rand: r,
	})
	n.island = New(Config{
		Payload: simPayload, Version: s.version, Priorities: 4, MaxMCSPDU: 16384,
		MCS: n, Network: n, Rand: r, Log: slog.New(slog.DiscardHandler), Counters: &n.counters,
	})
	n.alarm = s.NewAlarm(func(now time.Time) time.Time {
		if n.frozen {
			return time.Time{}
		}
		return n.island.Poll(now)
	})
	n.host.Receive = func(from netip.AddrPort, b []byte) {
		if d, err := reliable.Parse(b); err == nil && n.open[d.Group] {
			n.island.Datagram(s.Now(), from, d)
			n.alarm.Wake()
		}
	}
	s.nodes = append(s.nodes, n)
	return n
}

func (n *node) Cause() *credit.Hold { return nil }

func (n *node) Allocate() (netip.AddrPort, error) {
	n.sim.groups++
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 192, byte(n.sim.groups >> 8), byte(n.sim.groups)}), 1504), nil
}
func (n *node) Open(g wire.Group)     { n.open[g.ID] = true }
func (n *node) Close(g wire.Group)    { delete(n.open, g.ID) }
func (n *node) Leave(g wire.Group)    { n.host.Leave(g.Address) }
func (n *node) Buffer(wire.Group) int { return 4 << 20 }
func (n *node) Join(g wire.Group) error {
	if n.joinErr == nil {
		n.host.Join(g.Address)
	}
	return n.joinErr
}
func (n *node) Send(to netip.AddrPort, d reliable.Datagram) { n.host.Send(to, d.Append(nil)) }

// on reports whether the node has inbound flows, and all come by the given path.
func (n *node) on(p path) bool {
	found := false
	for _, f := range n.island.flows {
		if f.inbound != nil && !f.key.Rising() {
			if found = true; f.inbound.path != p {
				return false
			}
		}
	}
	return found
}

// connect makes a MAP connection from n up to parent.
func (n *node) connect(parent *node) {
	s := n.sim
	must := func(err error) {
		if err != nil {
			s.t.Fatalf("connecting %s to %s: %v", n.name, parent.name, err)
		}
	}
	up, ci, err := n.Call(true)
	must(err)
	down, params, err := parent.Answer(ci)
	must(err)
	must(n.Settle(up, params))
	if s.version == mcspdu.Version3 {
		accept, err := parent.AnswerExtended(down, n.ProposeExtended(up))
		must(err)
		must(n.SettleExtended(up, accept))
	}
	n.up = &pipe{node: n, stream: n.host.Stream(parent.host)}
	n.up.peer = &pipe{node: parent, stream: parent.host.Stream(n.host), peer: n.up}
	add := func(end *pipe, l *domain.Link) {
		end.link = end.node.island.Add(s.Now(), l, LinkConfig{Peer: end.peer.node.name, Conn: end, Silence: 10 * time.Second})
	}
	add(n.up, up)
	add(n.up.peer, down)
	must(parent.Bind(down, n.up.peer.link, parent.island))
	must(n.Bind(up, n.up.link, n.island))
	parent.alarm.Wake()
	n.alarm.Wake()
}

// A pipe is one end of a connection.
type pipe struct {
	node   *node
	peer   *pipe
	link   *Link
	stream *simlan.Stream

	writing bool
	rest    [][]byte
	closed  bool
	cause   error
	mayFail bool // the test expects this end to fail
}

var errCut = errors.New("the cable was cut")

func (p *pipe) Write(framed [][]byte) { p.write(framed, func() {}) }

func (p *pipe) write(framed [][]byte, then func()) {
	all := bytes.Join(framed, nil)
	s, to := p.node.sim, p.peer.node
	p.writing = true
	p.stream.Write(len(all), func() {
		p.writing = false
		p.link.Written()
		p.node.alarm.Wake()
		p.finish()
	}, func() {
		if to.frozen {
			return
		}
		var pdus [][]byte
		for pdu := range x224.TSDUs(all) {
			if pdus = append(pdus, pdu); s.trace != nil {
				decoded, _ := mappdu.Decode(pdu)
				s.trace(p.node, to, decoded)
			}
		}
		p.peer.link.Receive(s.Now(), pdus)
		then()
		to.alarm.Wake()
	})
}

func (p *pipe) Close(rest [][]byte, cause error) {
	_, left := errors.AsType[*domain.DisconnectError](cause)
	if cause != nil && !left && !p.mayFail {
		p.node.sim.t.Fatalf("%s ended its connection to %s: %v", p.node.name, p.peer.node.name, cause)
	}
	p.rest, p.closed, p.cause = rest, true, cause
	p.finish()
}

func (p *pipe) finish() {
	if rest := p.rest; !p.writing && rest != nil {
		p.rest = nil
		p.write(rest, func() { p.peer.link.Lost(errCut) })
	}
}

// cut fails the connection at both ends, as a reset does.
func (p *pipe) cut() {
	for _, end := range []*pipe{p, p.peer} {
		end.mayFail = true
		end.stream.Cut()
		end.link.Lost(errCut)
		end.node.alarm.Wake()
	}
}
