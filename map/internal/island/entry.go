package island

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/buffer"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// A flow ends when it has been idle for flowIdle.
	flowIdle = 30 * time.Second
	// A node ends its flows as soon as they are acknowledged while it is the point of entry
	// of more than MaxFlows/manyFlows. One terminal may have twice that many.
	manyFlows = 16

	// A flow that begins in bulk waits up to openingTime for multicast to be proven,
	// rather than send its first window to each neighbour as well.
	bulkOctets  = 16 << 10
	openingTime = 100 * time.Millisecond
)

// ErrTooManyFlows is wrapped by the cause for ending a connection that passes its limit.
var ErrTooManyFlows = errors.New("too many data flows")

// An entryKey names a flow that enters here.
type entryKey struct {
	wire.Flow
	only *Link // set for a flow that is for this neighbour alone: see echo
}

// A pointOfEntry is where a flow enters the island (A.3.12). It makes the packets, and
// keeps the sender's credit until they are acknowledged.
type pointOfEntry struct {
	flow *flow
	key  entryKey

	began      *domain.Link // sent the first data
	from       *domain.Link // sent the latest
	lastOrigin *origin      // of that

	// The MCSPDUs that wait in a batch.
	batch   *origin // nil if there are none
	part    byte    // the flow's index in it
	pdus    [][]byte
	stamps  []mcspdu.Stamp   // theirs, in a reliable flow
	buffers []*buffer.Shared // that they lie in
	holds   []*credit.Hold

	slab wire.Slab

	neverMulticast bool // see ProxyAlways
	givesUp        bool // the next batch is to have the unicast forward flag

	openedAt time.Time
	activeAt time.Time
	active   bool // data has come since activeAt was set
	detached bool // its sender has
}

// entryFor returns the point of entry of a flow, which it starts if need be.
func (is *Island) entryFor(key entryKey) *pointOfEntry {
	e := is.entries[key]
	if e == nil {
		e = &pointOfEntry{key: key}
		e.startFlow(is)
		is.entries[key] = e
	}
	return e
}

func (e *pointOfEntry) startFlow(is *Island) {
	e.flow = is.addFlow(e.key.Flow, is.newStreamID(), wire.Position{}, is.packetSize())
	e.flow.entry = e
}

// packetSize follows the interface's MTU, within what was arbitrated.
func (is *Island) packetSize() int { return min(is.cfg.Payload, is.cfg.Network.Payload()) }

func (is *Island) newStreamID() reliable.StreamID {
	for {
		if id := reliable.StreamID(is.cfg.Rand.Uint64()); is.streams[id] == nil {
			return id
		}
	}
}

// route leads the flow to where MCS sends data with a header. No PDU may be waiting.
func (e *pointOfEntry) route(from *domain.Link, header *mcspdu.Data) {
	f := e.flow
	is := f.is
	if e.began == nil {
		e.began = from
		is.begun[from]++
		f.byProxy = !f.key.Uniform() && is.byMCS[from] != nil
	}
	e.from = from
	is.route = is.cfg.MCS.Route(is.route[:0], is, from, header)
	if !e.neverMulticast && is.leavesMulticastToProxy(f.key, is.route) {
		e.neverMulticast = true
		e.givesUp = true
		f.rebind()
	}
	if !f.follows(is.route) {
		f.follow(is.route)
	}
}

// join makes the flow a part of a batch.
func (e *pointOfEntry) join(o *origin, index int) {
	e.batch = o
	e.part = byte(index)
	if f := e.flow; e.givesUp && !f.forward {
		f.forward = true
		e.logChangeOfWay()
	}
}

// mayInterleave reports whether the flow can share a batch with another. The next node
// must do the same with both, either relay them or hand them to MCS alone, and must get
// every PDU to count their turns.
func (e *pointOfEntry) mayInterleave(other *pointOfEntry) bool {
	f, g := e.flow, other.flow
	forward := f.forward || e.givesUp
	return !f.key.Unreliable && !g.key.Unreliable && f.key.Rising() == g.key.Rising() && forward == g.forward
}

// add keeps PDUs for the next pack. They lie in a buffer, which may be nil.
func (e *pointOfEntry) add(pdus [][]byte, in *buffer.Shared, hold *credit.Hold) {
	e.pdus = append(e.pdus, pdus...)
	e.buffers = append(e.buffers, in.Retain())
	if len(e.holds) == 0 || e.holds[len(e.holds)-1] != hold {
		e.holds = append(e.holds, hold.Retain())
	}
}

// stamp gives the next n PDUs a run of stamps.
func (e *pointOfEntry) stamp(first mcspdu.Stamp, n int) {
	if e.key.Unreliable {
		return
	}
	for i := range n {
		e.stamps = append(e.stamps, first.Plus(i))
	}
}

// packBatch packs the batch that the flow has a part in, if any.
func (e *pointOfEntry) packBatch() {
	if e.batch != nil {
		e.batch.pack()
	}
}

// pack makes packets of the PDUs that wait, and sends them.
func (e *pointOfEntry) pack(barrier wire.Barrier) {
	f := e.flow
	if f.key.Unreliable {
		barrier = f.permitted // It must hold though its own packet is lost.
	}
	packer := &f.is.packer
	packer.Size = f.size
	f.append(packer.Data(wire.Load{
		Flow: f.key, PDUs: e.pdus, Frame: f.log.next.Frame, Forward: f.forward, Barrier: barrier, Slab: &e.slab,
		Stamps: e.stamps, NextStamp: f.nextStamp,
	}))
	if n := len(e.stamps); n > 0 {
		f.nextStamp = e.stamps[n-1].Plus(1)
	}
	f.advanced(e.pdus)
	for _, h := range e.holds {
		f.unacked.add(f.log.next.Packet, h)
	}
	for _, b := range e.buffers {
		b.Release()
	}
	e.batch = nil
	e.pdus = emptied(e.pdus)
	e.stamps = e.stamps[:0]
	e.buffers = emptied(e.buffers)
	e.holds = emptied(e.holds)
}

// emptied returns s with no items, and lets go of what they referred to.
func emptied[T any](s []T) []T {
	clear(s)
	return s[:0]
}

// witness makes all that comes later follow the packets so far.
func (e *pointOfEntry) witness() { e.witnessUpTo(e.flow.log.next.Packet) }

func (e *pointOfEntry) witnessUpTo(n reliable.Seq) {
	if f := e.flow; f.witness(n) {
		f.is.events[f.key.Priority]++
	}
}

func (e *pointOfEntry) serve(now time.Time) time.Time {
	f := e.flow
	if e.active {
		e.active = false
		e.activeAt = now
	}
	beyond := f.trim()
	f.releaseHolds()
	// The unicast forward flag never clears, so the way back to multicast is a new flow.
	// The old one is on the connections already, and need not be waited for.
	if heardAgain := beyond.Multicast || beyond.Bridged; f.forward && heardAgain && len(f.senders) > 0 {
		e.packBatch()
		e.renew(now, false)
		e.logChangeOfWay()
		return time.Time{}
	}
	if f.log.empty() && e.resized() {
		e.renew(now, f.forward)
		return time.Time{}
	}
	// A.8.5. A bridge could not multicast to its other group what has the flag.
	e.givesUp = e.neverMulticast || (f.senders.abandoned(now) && !beyond.Bridged)
	if e.batch != nil {
		e.batch.packIfReady(now)
	}
	if e.batch != nil {
		return e.timeOpening(now, beyond)
	}
	if len(f.outLegs) == 0 {
		f.trim()
		f.releaseHolds()
	}
	e.checkFlowLimit()
	return e.expire(now)
}

// resized reports whether the flow's packets no longer suit the interface. It then gives
// way to a new flow, once all of it is acknowledged.
func (e *pointOfEntry) resized() bool {
	f := e.flow
	return f.size != f.is.packetSize() && !f.key.Rising()
}

// prepareToPack binds the flow to its groups, trims its log, and times its opening. It
// reports whether the flow's PDUs are better left in their batch for now. A control PDU, or
// a barrier behind them, sends them all the same.
func (e *pointOfEntry) prepareToPack(now time.Time) (wait bool) {
	f := e.flow
	f.is.bind(now, f)
	beyond := f.trim()
	return e.resized() || !e.timeOpening(now, beyond).IsZero()
}

// timeOpening returns until when a new flow's PDUs wait for multicast, or the zero time.
// Its first call starts that wait.
func (e *pointOfEntry) timeOpening(now time.Time, beyond wire.Paths) time.Time {
	f := e.flow
	if e.openedAt.IsZero() {
		e.openedAt = now
	}
	until := e.openedAt.Add(openingTime)
	proven := len(f.senders) > 0 && !beyond.Unicast
	if !now.Before(until) || proven || f.forward || f.key.Rising() {
		return time.Time{}
	}
	octets := 0
	for _, pdu := range e.pdus {
		octets += len(pdu)
	}
	mayMulticast := slices.ContainsFunc(f.outLegs, func(o *outLeg) bool { return !o.link.bare() })
	expectsGroup := len(f.senders) > 0 || (mayMulticast && f.is.mayHaveGroup(f.key.Channel))
	if octets < bulkOctets || !expectsGroup {
		return time.Time{}
	}
	return until
}

// checkFlowLimit disconnects the terminal that began the flow, if it has begun too many.
func (e *pointOfEntry) checkFlowLimit() {
	is := e.flow.is
	limit := 2 * (is.cfg.MaxFlows / manyFlows)
	if l := e.began; l != nil && is.begun[l] > limit && !l.Upward() && is.byMCS[l] == nil {
		is.cfg.MCS.Disconnect(l, mcspdu.ReasonProviderInitiated, fmt.Errorf("%w: more than %d", ErrTooManyFlows, limit))
	}
}

// expire ends a flow that has nothing more to do, or returns when it may.
func (e *pointOfEntry) expire(now time.Time) time.Time {
	is := e.flow.is
	many := is.cfg.MaxFlows / manyFlows
	if !e.flow.log.empty() {
		return time.Time{}
	}
	idleAt := e.activeAt.Add(flowIdle)
	if e.detached || len(is.entries) > many || !now.Before(idleAt) {
		e.end(now)
	}
	return idleAt
}

// renew replaces the flow by a new one to the same neighbours.
func (e *pointOfEntry) renew(now time.Time, forward bool) {
	old := e.flow
	var links []*Link
	for _, o := range old.outLegs {
		links = append(links, o.link)
	}
	old.end(now)
	e.startFlow(old.is)
	e.givesUp = forward
	e.flow.forward = forward
	e.flow.byProxy = old.byProxy
	for _, l := range links {
		l.addOutLeg(e.flow)
	}
}

func (e *pointOfEntry) end(now time.Time) {
	is := e.flow.is
	e.packBatch()
	e.flow.end(now)
	delete(is.entries, e.key)
	if e.began != nil {
		is.begun[e.began]--
		if is.begun[e.began] == 0 {
			delete(is.begun, e.began)
		}
	}
}
