package simulation

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

const (
	// tcWindow stands for TCP's buffers and the reader's quota together.
	tcWindow  = 64 << 10
	tcLatency = 100 * time.Microsecond
)

// A plainEnd is one end of a connection as T.123 makes it, with a TC for each priority.
// It implements domain.Output.
type plainEnd struct {
	conn *connection
	node *node
	link *domain.Link
	peer *plainEnd
	tcs  [priorities]tc

	severed bool
}

// A tc is one direction of a transport connection.
type tc struct {
	from     *plainEnd
	delay    time.Duration
	queue    []queued
	onTheWay int // PDUs that are queued or in transit
	unread   int // octets that count against the window
	arrival  time.Time
	writing  bool
}

type queued struct {
	octets []byte
	hold   *credit.Hold
}

func (c *connection) bindPlain() {
	lower := &plainEnd{conn: c, node: c.lower, link: c.upLink}
	upper := &plainEnd{conn: c, node: c.upper, link: c.downLink, peer: lower}
	lower.peer = upper
	c.lowerEnd, c.upperEnd = lower, upper
	for _, e := range []*plainEnd{upper, lower} {
		for p := range e.tcs {
			e.tcs[p].from = e
		}
		must(e.node.Bind(e.link, e, nil))
	}
}

func (e *plainEnd) SendControl(p mcspdu.PDU) {
	octets, err := mcspdu.Append(nil, e.link.Version(), p)
	if errors.Is(err, mcspdu.ErrNoEquivalent) {
		return
	}
	must(err)
	if _, last := p.(*mcspdu.DisconnectProviderUltimatum); last {
		e.sendLast(octets)
		return
	}
	hold := e.node.controlHold
	if e.link.Upward() && e.node.answering == e.link {
		hold = nil // as in the engine
	}
	e.tcs[mcspdu.PriorityTop].push(octets, hold)
}

// sendLast sends an ultimatum once all else has arrived. The engine gets the same
// effect by draining the other TCs before it acts on one.
func (e *plainEnd) sendLast(octets []byte) {
	switch {
	case e.severed:
	case slices.ContainsFunc(e.tcs[:], func(t tc) bool { return t.onTheWay > 0 }):
		e.node.w.After(5*time.Millisecond, func() { e.sendLast(octets) })
	default:
		e.tcs[mcspdu.PriorityTop].push(octets, nil)
	}
}

func (e *plainEnd) SendData(r *domain.Run) {
	t := &e.tcs[r.Priority]
	if e.conn.inIsland { // an ideal one
		t = &e.tcs[mcspdu.PriorityTop]
	}
	for octets := range x224.TSDUs(bytes.Clone(r.Framed(e.link.Version()).Bytes)) {
		t.push(octets, r.Hold)
	}
}

// Close returns the credit of all that is queued, which is still sent.
func (e *plainEnd) Close(cause error) {
	e.conn.ended(e.node, cause)
	e.forgive()
}

func (e *plainEnd) forgive() {
	for p := range e.tcs {
		queue := e.tcs[p].queue
		for i := range queue {
			queue[i].hold.Release()
			queue[i].hold = nil
		}
	}
}

func (e *plainEnd) setDelays(longest time.Duration) {
	for p := range e.tcs {
		e.tcs[p].delay = upTo(e.node.w.Rand, longest)
	}
}

func (e *plainEnd) flushed() bool { return true }
func (e *plainEnd) sever()        { e.severed = true }

func (e *plainEnd) drop() {
	e.node.Drop(e.link)
	e.forgive()
	e.node.alarm.Wake()
}

func (e *plainEnd) busy() string {
	for p, t := range e.tcs {
		if !e.severed && t.onTheWay+t.unread > 0 {
			return fmt.Sprintf("priority %d has %d PDUs on the way, and %d octets not taken", p, t.onTheWay, t.unread)
		}
	}
	return ""
}

func (t *tc) push(octets []byte, hold *credit.Hold) {
	t.queue = append(t.queue, queued{octets, hold.Retain()})
	t.onTheWay++
	t.wake()
}

func (t *tc) wake() {
	if !t.writing && len(t.queue) > 0 {
		t.writing = true
		t.from.node.w.After(0, t.write)
	}
}

// write sends as much as the window allows, in batches of any length.
func (t *tc) write() {
	n := t.from.node
	w := n.w
	t.writing = false
	for len(t.queue) > 0 && t.unread < tcWindow && !t.from.severed {
		count := 1 + w.Rand.IntN(min(len(t.queue), 16))
		batch := t.queue[:count]
		t.queue = t.queue[count:]
		size := 0
		for _, q := range batch {
			size += len(q.octets)
			q.hold.Release()
		}
		t.unread += size
		if at := w.Now().Add(tcLatency + t.delay); at.After(t.arrival) {
			t.arrival = at
		}
		t.arrival = t.arrival.Add(upTo(w.Rand, tcLatency))
		w.At(t.arrival, func() { t.arrive(batch, size) })
	}
	n.alarm.Wake()
}

// arrive hands a batch to the peer, and opens the window again once it has been taken.
func (t *tc) arrive(batch []queued, size int) {
	if t.from.severed {
		return
	}
	to := t.from.peer
	t.onTheWay -= len(batch)
	hold := credittest.NewHold(func() {
		t.unread -= size
		t.wake()
	})
	data := make([]mcspdu.Data, 0, len(batch))
	for _, q := range batch {
		var d mcspdu.Data
		isData, err := mcspdu.DecodeData(to.link.Version(), q.octets, &d)
		must(err)
		if isData {
			data = append(data, d)
			continue
		}
		to.node.Data(to.link, data, hold)
		data = data[:0]
		p, err := mcspdu.Decode(to.link.Version(), q.octets)
		must(err)
		to.node.Control(to.link, p, hold)
	}
	to.node.Data(to.link, data, hold)
	hold.Release()
	to.node.alarm.Wake()
}

// plainEnds returns the lower and the upper end of a connection that is known to be plain.
func (c *connection) plainEnds() [2]*plainEnd {
	return [2]*plainEnd{c.lowerEnd.(*plainEnd), c.upperEnd.(*plainEnd)}
}
