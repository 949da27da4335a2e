package island

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// call sets up an MCS connection from n up to parent.
func (n *node) call(parent *node) (up, down *domain.Link) {
	up, ci, err := n.Call(true)
	n.sim.must(err)
	down, params, err := parent.Answer(ci)
	n.sim.must(err)
	n.sim.must(n.Settle(up, params))
	if n.sim.version == mcspdu.Version3 {
		accept, err := parent.AnswerExtended(down, n.ProposeExtended(up))
		n.sim.must(err)
		n.sim.must(n.SettleExtended(up, accept))
	}
	return up, down
}

// connect makes a MAP connection from n up to parent.
func (n *node) connect(parent *node) {
	s := n.sim
	up, down := n.call(parent)
	n.up = &pipe{node: n, stream: n.host.Stream(parent.host)}
	n.up.peer = &pipe{node: parent, stream: parent.host.Stream(n.host), peer: n.up}
	id := reliable.GroupID(s.Rand.Uint64())
	add := func(end *pipe, l *domain.Link) {
		end.link = end.node.island.Add(s.Now(), l, LinkConfig{
			Peer: end.peer.node.host.Addr.String(), Conn: end, StallTimeout: 10 * time.Second,
			Terms: end.terms(id), Handle: end.handle, Recount: end.recount,
		})
		// MCS is not told, so the stamps are the test's alone.
		end.link.partner = s.stamps != nil && end.link.ordered
		end.link.park = end.node.park
	}
	add(n.up, up)
	add(n.up.peer, down)
	s.must(parent.Bind(down, n.up.peer.link, parent.bound()))
	s.must(n.Bind(up, n.up.link, n.bound()))
	parent.alarm.Wake()
	n.alarm.Wake()
}

// A pipe is one end of a connection.
type pipe struct {
	node   *node
	peer   *pipe
	link   *Link
	stream *simlan.Stream

	taken    uint64
	inFlight int
	writing  bool
	rest     [][]byte
	closed   bool
	cause    error
	mayFail  bool // the test expects this end to fail

	// piecemeal has each PDU arrive by itself, rather than a whole Write at once.
	piecemeal bool
	unwritten [][]byte // the PDUs of such a Write that are still to go

	// afterEachPDU, if set, runs when the peer has taken one that this end wrote.
	afterEachPDU func()
}

var errCut = errors.New("the cable was cut")

// terms stands in for arbitration.
func (p *pipe) terms(id reliable.GroupID) (t Terms) {
	peer := p.peer.node
	for protocol := range wire.NumProtocols {
		if slices.Contains(p.node.versions, protocol.IPv6()) && slices.Contains(peer.versions, protocol.IPv6()) {
			if t.Multicast[protocol].Nodes = 1; p != p.node.up {
				t.Multicast[protocol].Nodes = peer.island.Subtree()[protocol]
			}
		}
	}
	t.Features.Order = !p.node.unordered && !peer.unordered
	t.Datagrams = wire.Group{ID: id, Address: peer.host.Addr}
	return t
}

func (p *pipe) recount(time.Time, Counts) {
	p.peer.link.SetTerms(p.peer.terms(p.link.cfg.Terms.Datagrams.ID))
	p.peer.node.alarm.Wake()
}

func (p *pipe) handle(time.Time, mappdu.PDU) error {
	p.link.Lost(errCut)
	return nil
}

func (p *pipe) Write(framed [][]byte) {
	if !p.piecemeal {
		p.write(framed, func() {})
		return
	}
	for pdu := range x224.TSDUs(bytes.Join(framed, nil)) {
		p.unwritten = append(p.unwritten, append(x224.AppendHeader(nil, len(pdu)), pdu...))
	}
	p.writeNextPDU()
}

func (p *pipe) writeNextPDU() {
	next := p.unwritten[:1]
	p.unwritten = p.unwritten[1:]
	p.write(next, func() {})
}

func (p *pipe) Progress() (taken uint64, inFlight int) { return p.taken, p.inFlight }

func (p *pipe) write(framed [][]byte, then func()) {
	all := bytes.Join(framed, nil)
	s, to := p.node.sim, p.peer.node
	p.writing = true
	p.inFlight += len(all)
	p.stream.Write(len(all), func() {
		if len(p.unwritten) > 0 {
			p.writeNextPDU()
			return
		}
		p.writing = false
		p.link.Written()
		p.node.alarm.Wake()
		p.finish()
	}, func() {
		p.inFlight -= len(all)
		p.taken += uint64(len(all))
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
		p.deliver(pdus)
		then()
		to.alarm.Wake()
	})
}

func (p *pipe) deliver(pdus [][]byte) {
	now := p.node.sim.Now()
	if p.afterEachPDU == nil {
		p.peer.link.Receive(now, pdus)
		return
	}
	for pdu := range slices.Chunk(pdus, 1) {
		p.peer.link.Receive(now, pdu)
		p.afterEachPDU()
	}
}

func (p *pipe) Close(rest [][]byte, cause error) {
	_, left := errors.AsType[*domain.DisconnectError](cause)
	if cause != nil && !left && !p.mayFail && !p.node.sim.lenient {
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

// A tc is one end of a connection outside any island, such as T.123 makes.
type tc struct {
	node *node
	link *domain.Link
	peer *tc
	pdus int // of data, sent
}

// dial makes such a connection from n up to parent, and returns n's end.
func (n *node) dial(parent *node) *tc {
	up, down := n.call(parent)
	end := &tc{node: n, link: up}
	end.peer = &tc{node: parent, link: down, peer: end}
	n.sim.must(parent.Bind(down, end.peer, nil))
	n.sim.must(n.Bind(up, end, nil))
	return end
}

func (t *tc) carry(f func()) {
	t.node.sim.After(time.Millisecond, func() {
		f()
		t.peer.node.alarm.Wake()
		t.node.alarm.Wake()
	})
}

func (t *tc) SendControl(p mcspdu.PDU) {
	t.carry(func() { t.peer.node.Control(t.peer.link, p, nil) })
}

func (t *tc) SendData(r *domain.Run) {
	pdus, hold := slices.Clone(r.PDUs), r.Hold.Retain()
	for i := range pdus {
		pdus[i].Indication, pdus[i].UserData = r.Indication, bytes.Clone(pdus[i].UserData)
	}
	t.pdus += len(pdus)
	t.carry(func() {
		t.peer.node.Data(t.peer.link, pdus, hold)
		hold.Release()
	})
}

func (t *tc) Close(cause error) { t.node.sim.t.Fatalf("%s closed a TC: %v", t.node.name, cause) }
