package island

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// This file is throughput enforcement (13.3) on the links of an island.
//
// An acknowledgement waits for every receiver beyond the neighbour, so its absence does not
// say who is at fault. A node that is timing a receiver of its own therefore sends an excuse
// each beat. Only the node next to the culprit goes without, and so it alone acts.

const (
	// paceTick is how often a neighbour that owes acknowledgements is looked at.
	paceTick = 250 * time.Millisecond

	// A lower neighbour gets the stall timeout, and 1/graceDivisor of it more. The upper
	// neighbour gets longPatienceTimeouts of them.
	graceDivisor         = 4
	longPatienceTimeouts = 3

	// Excuses count for this many times the usual patience, for each level of providers. That
	// is longer than the slowest terminal which is kept takes over one batch.
	excusedPerLevel  = 12
	maxExcusedLevels = 8

	// A neighbour that sends this much data in a tick may have its acknowledgements queued
	// behind more of it.
	busyOctets = 1 << 10
)

// pace is a link's watch on how fast its neighbour takes what it is sent.
type pace struct {
	link   *Link
	timing bool // the neighbour may owe acknowledgements
	tickAt time.Time

	ticks     int           // since timing began
	control   ackTimer      // each outLeg has its own
	unexcused time.Duration // for which something has been owed, with no excuse
	excused   bool          // since the last tick
	received  int           // octets of data on the connection, since the last tick

	floor   floor
	meter   domain.Meter
	taken   uint64 // by the peer's TCP, at the last tick
	backlog int    // octets that it had yet to take then
	drained bool   // the outbox has been empty since
	last    intake
	queued  density

	arrivals uint64 // the island's count, at the last beat
}

// An intake is what a connection did in one tick.
type intake struct {
	octets     int  // that the peer's TCP took
	pushedBack bool // output waited throughout
	// A connection that holds all of a sender's credit runs dry for a moment, until its
	// acknowledgement returns some. It is then refilled.
	refilled bool
}

// measure ends a tick of the connection.
func (p *pace) measure() intake {
	l := p.link
	taken, inFlight := l.cfg.Conn.Progress()
	in := intake{octets: int(taken - p.taken)}
	in.pushedBack = p.backlog > 0 && (in.octets < p.backlog || !p.drained)
	p.taken = taken
	p.backlog = l.outbox.octets + inFlight
	p.drained = l.outbox.octets == 0
	in.refilled = p.last.pushedBack && p.backlog > 0
	p.last = in
	return in
}

// A density relates MCSPDUs to the octets that carry them, over the recent past.
type density struct{ pdus, octets float64 }

// densityMemory is about how many octets a density covers.
const densityMemory = 4 << 20

func (d *density) add(pdus [][]byte) {
	octets := 0
	for _, pdu := range pdus {
		octets += len(pdu)
	}
	d.count(float64(len(pdus)), octets)
}

func (d *density) count(pdus float64, octets int) {
	if d.octets > densityMemory {
		d.pdus /= 2
		d.octets /= 2
	}
	d.pdus += pdus
	d.octets += float64(octets)
}

// pdusIn estimates how many MCSPDUs some octets carry.
func (d *density) pdusIn(octets int) float64 { return d.pdus * float64(octets) / max(d.octets, 1) }

// owed notes that the neighbour has been sent something to acknowledge, with so many
// PDUs and octets of it on the connection.
func (p *pace) owed(pdus float64, octets int) {
	p.queued.count(pdus, octets)
	if !p.timing {
		p.timing = true
		p.link.touch()
	}
}

// check drops a neighbour that is too slow. It returns when to look again.
func (p *pace) check(now time.Time) time.Time {
	if !p.timing || now.Before(p.tickAt) {
		return p.tickAt
	}
	l := p.link
	first := p.tickAt.IsZero()
	if !l.owesData() && !l.owesControl() && l.outbox.octets == 0 && !first {
		*p = pace{link: l, arrivals: p.arrivals}
		for o := range l.owingLegs() {
			o.timer = ackTimer{}
			o.sendTimes = nil
		}
		return time.Time{}
	}
	p.tickAt = now.Add(paceTick)
	if first {
		return p.tickAt
	}
	in := p.measure()
	err := p.checkStall(in)
	if err == nil {
		err = p.checkFloor(in)
	}
	if err == nil {
		err = p.checkThroughput(in)
	}
	switch {
	case err == nil:
	case l.silence.beats > l.allowedSilence(): // The fault is the connection's.
		l.endAsSilent()
	default:
		l.drop(err)
	}
	return p.tickAt
}

// owesData reports whether the neighbour has yet to acknowledge packets that were sent.
func (l *Link) owesData() bool {
	return len(l.unsettled) > 0 || slices.ContainsFunc(l.outLegList, (*outLeg).unacknowledged)
}

func (o *outLeg) unacknowledged() bool { return o.closed || o.acked < o.sent() }

// owesControl is the same for control PDUs. A neighbour without wire.Features.Order is
// not held to it, since one PDU that waits at one of its users stops its count.
func (l *Link) owesControl() bool { return l.ordered && l.controlHolds.holds.Len() > 0 }

func (p *pace) checkStall(in intake) error {
	l := p.link
	// What the neighbour needs next may lie far back in a connection that is slow but moves.
	// It cannot say so itself if all that comes meanwhile has come from the group before.
	onItsWay := in.pushedBack && in.octets > 0
	// Data that moves on one leg excuses another, which may wait behind it on a slow path.
	// A neighbour without wire.Features.Order cannot say why it waits, and is believed.
	excused := p.excused || onItsWay || p.received >= busyOctets || !l.ordered
	p.excused = false
	p.received = 0
	idle, moved := p.tickTimers(in)
	excused = excused || moved
	p.unexcused = min(p.unexcused+paceTick, idle)
	if excused {
		p.unexcused = 0
	}

	patience, limited := l.patience()
	if limited && (p.unexcused >= patience || idle >= l.excusedFor(patience)) {
		return fmt.Errorf("%w: acknowledged nothing for %v while output waited", domain.ErrStalled, idle)
	}
	return nil
}

// excusedFor returns how long the neighbour's excuses count.
// That grows with the height, so that the node next to a very slow receiver acts first.
func (l *Link) excusedFor(patience time.Duration) time.Duration {
	levels := maxExcusedLevels
	if l != l.is.upward {
		levels = min(max(l.mcs.Height(), 1), maxExcusedLevels)
	}
	return patience * time.Duration(levels*excusedPerLevel)
}

// patience returns how long the neighbour may acknowledge nothing, with no excuse.
func (l *Link) patience() (d time.Duration, limited bool) {
	timeout := l.cfg.StallTimeout
	upward := l == l.is.upward
	switch {
	case upward && !l.ordered:
		// It neither drops a stalled neighbour of its own, nor can say that it waits for one.
		return 0, false
	case upward: // Its loss costs the whole subtree.
		d = longPatienceTimeouts * timeout
	default:
		d = timeout + timeout/graceDivisor // so that it can drop a user of its own first
	}
	return max(d, minSilence*beat), true
}

// checkThroughput holds a lower neighbour to the domain's minimum, for as long as its
// connection pushes back. A receiver that slows a group down comes to that once autotune
// has moved it to unicast.
func (p *pace) checkThroughput(in intake) error {
	l := p.link
	if l == l.is.upward || l.mcs.Interval() == 0 {
		return nil
	}
	switch {
	case in.pushedBack:
		return p.meter.Add(l.mcs, paceTick, p.queued.pdusIn(in.octets))
	case in.refilled: // This tick ends no spell, and its time is not counted.
		return p.meter.Add(l.mcs, 0, p.queued.pdusIn(in.octets))
	}
	p.meter.Rest()
	return nil
}

// drop ends the link because the neighbour holds others back. What it has not taken
// is thrown away, since sending that would keep the connection for just as long again.
func (l *Link) drop(cause error) {
	for len(l.outLegList) > 0 {
		l.outLegList[len(l.outLegList)-1].end()
	}
	l.outbox.discard()
	l.dropped = true
	l.is.cfg.MCS.Disconnect(l.mcs, mcspdu.ReasonProviderInitiated, cause)
}

// excuse tells the neighbour if the acknowledgements that it waits for are held up by
// someone else. It runs once a beat.
func (p *pace) excuse(now time.Time) {
	l := p.link
	is := l.is
	packetsCome := is.arrivals != p.arrivals
	p.arrivals = is.arrivals
	if !l.ordered || !l.owesAcks() {
		return
	}
	waitsForItsTurn := packetsCome && l.sequences.octets()+l.waitingOctets > 0
	// Uniform data from below may wait for the very neighbour that sent it up. The lower
	// node has no such excuse, so two nodes never excuse each other for ever.
	waitsForThisNeighbour := l != is.upward && p.timing
	if waitsForItsTurn || waitsForThisNeighbour || l.waitsForOthers() || is.timesOtherThan(l) || is.cfg.MCS.Supervising(now, is) {
		l.send(urgentQueue, wire.Acks{{Leg: wire.ControlLeg, Excuse: true}}.Framed())
	}
}

// owesAcks reports whether something from the neighbour has yet to be taken.
func (l *Link) owesAcks() bool {
	for _, in := range l.inLegs {
		if in.ack.Packet < in.next.Packet {
			return true
		}
	}
	return len(l.closedLegs) > 0 || l.receipts.outstanding() > 0 || l.sequences.octets() > 0
}

// Timing reports whether some neighbour owes acknowledgements, or a pin stands for one that did.
func (is *Island) Timing() bool { return is.timesOtherThan(nil) }

func (is *Island) timesOtherThan(except *Link) bool {
	for _, l := range is.links {
		if l != except && l.pace.timing {
			return true
		}
	}
	return is.pins > 0
}

// groupPace measures a multicast sender against the domain's minimum throughput. A group
// goes at the pace of its slowest receiver, so this cannot say who is at fault. It has the
// sender warn every suspect, which then tries unicast, and is measured there by itself.
type groupPace struct {
	meter   domain.Meter
	tooSlow bool

	keptUp     bool // at the last look, all that had been sent by the one before was acknowledged
	lookedAt   time.Time
	base, next reliable.Seq // of the flow's log then
}

// belowMinimum reports whether a flow's acknowledgements have lagged for a whole interval,
// in which too few came.
func (p *groupPace) belowMinimum(now time.Time, f *flow) bool {
	elapsed := now.Sub(p.lookedAt)
	if elapsed < paceTick {
		return p.tooSlow
	}
	// After a repair all may be acknowledged at once, so one look that finds no lag says little.
	base := f.log.base()
	keptUp := base >= p.next
	if (keptUp && p.keptUp) || len(f.outLegs) == 0 {
		p.meter.Rest()
		p.tooSlow = false
	} else {
		pdus := f.density.pdusIn(int(base-p.base) * f.size)
		p.tooSlow = p.meter.Add(f.outLegs[0].link.mcs, elapsed, pdus) != nil || p.tooSlow
	}
	p.lookedAt = now
	p.keptUp = keptUp
	p.base = base
	p.next = f.log.next.Packet
	return p.tooSlow
}
