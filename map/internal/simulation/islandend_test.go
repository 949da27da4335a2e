package simulation

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/island"
)

// stallTimeout is the default of a gateway's configuration.
const stallTimeout = 10 * time.Second

var errCut = errors.New("the cable was cut")

// An islandEnd is one end of a MAP connection in an island. It implements island.Conn.
type islandEnd struct {
	arbiter
	conn   *connection
	node   *node
	peer   *islandEnd
	link   *island.Link
	mcs    *domain.Link
	stream *simlan.Stream

	writing bool
	rest    [][]byte // to send after the write in progress, and then to close
}

// bindToIslands arbitrates, and reports whether the nodes found a multicast protocol in common.
func (c *connection) bindToIslands() bool {
	lower := &islandEnd{conn: c, node: c.lower, stream: c.lower.host.Stream(c.upper.host)}
	upper := &islandEnd{conn: c, node: c.upper, stream: c.upper.host.Stream(c.lower.host), peer: lower}
	lower.peer = upper
	arbitrateFirst(lower, upper)
	if !lower.menu.InIsland() {
		return false
	}
	c.lowerEnd, c.upperEnd = lower, upper
	upper.bind(c.downLink)
	lower.bind(c.upLink)
	return true
}

func (e *islandEnd) bind(l *domain.Link) {
	n := e.node
	e.mcs = l
	e.link = n.island.Add(n.w.Now(), l, island.LinkConfig{
		Peer: e.peer.node.name, Conn: e, StallTimeout: stallTimeout,
		Terms: e.menu.Terms(), Handle: e.handle, Recount: e.recount,
	})
	e.send = e.link.Send
	must(n.Bind(l, e.link, n.island))
	n.w.islandEnds = append(n.w.islandEnds, e)
}

func (e *islandEnd) handle(_ time.Time, p mappdu.PDU) error {
	if _, leaving := p.(*mappdu.DisconnectRequest); leaving {
		e.link.Lost(io.EOF)
		return nil
	}
	settled, err := e.arbitrate(p)
	if settled {
		e.link.SetTerms(e.menu.Terms())
	}
	return err
}

func (e *islandEnd) Write(framed [][]byte) {
	e.writing = true
	e.transmit(pdusOf(framed), func() {
		e.node.whenRunning(func() {
			e.writing = false
			e.link.Written()
			e.sendRest()
		})
	})
}

// Progress matters only with a minimum throughput, which no scenario has.
func (e *islandEnd) Progress() (taken uint64, inFlight int) { return 0, 0 }

func pdusOf(framed [][]byte) [][]byte { return slices.Collect(x224.TSDUs(bytes.Join(framed, nil))) }

// transmit sends PDUs in parts that end anywhere between two of them, so that the peer
// acts on the first before it sees the next.
func (e *islandEnd) transmit(pdus [][]byte, taken func()) {
	w := e.node.w
	count := len(pdus)
	if count > 1 && !oneIn(w.Rand, 3) {
		count = 1 + w.Rand.IntN(count)
	}
	part, rest := pdus[:count:count], pdus[count:]
	next := taken
	if len(rest) > 0 {
		next = func() { w.After(upTo(w.Rand, w.writePause), func() { e.transmit(rest, taken) }) }
	}
	size := 0
	for _, pdu := range part {
		size += x224.HeaderLen + len(pdu)
	}
	e.stream.Write(size, next, func() {
		if *trace {
			e.tracePDUs(part)
		}
		e.peer.node.whenRunning(func() { e.peer.link.Receive(w.Now(), part) })
	})
}

func (e *islandEnd) Close(rest [][]byte, cause error) {
	e.conn.ended(e.node, cause)
	e.rest = rest
	e.sendRest()
}

func (e *islandEnd) sendRest() {
	if !e.writing && e.rest != nil {
		e.transmit(pdusOf(e.rest), func() {})
		e.rest = nil
	}
}

func (e *islandEnd) setDelays(longest time.Duration) { e.stream.Delay = upTo(e.node.w.Rand, longest) }
func (e *islandEnd) flushed() bool                   { return e.link.Flushed() }
func (e *islandEnd) sever()                          { e.stream.Cut() }

func (e *islandEnd) drop() {
	e.node.whenRunning(func() { e.link.Lost(errCut) })
}

func (e *islandEnd) busy() string {
	if e.procedure.Busy() && !e.conn.lower.doomed && !e.conn.mayEnd {
		return "an arbitration has not ended"
	}
	return ""
}
