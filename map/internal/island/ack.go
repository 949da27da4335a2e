package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// Acknowledgements come sooner the more credit they return, so that they neither
// throttle a fast flow nor outweigh a slow one. A pause may mean that the sender has
// run out of credit, so it brings them on too.
//
// A sender's credit opens as it is used, and closes in an idle second. The step from
// one acknowledgement to the next follows it, at about a quarter, so that the sender
// never has to stop and wait.
const (
	maxAckStep    = 512 << 10
	ackIdle       = time.Second
	ackSoonOctets = 16 << 10
	ackPause      = 3 * time.Millisecond
	ackLate       = 60 * time.Millisecond
	maxAckTails   = 3
	// A stream in bulk is read at intervals, which are no pauses.
	bulkAckPause = 6 * time.Millisecond
	// No sender waits for those of an unreliable flow, so they may take this many times as long.
	unreliableSlack = 4
)

// pendingAcks is what a link has yet to acknowledge.
type pendingAcks struct {
	legs   []*inLeg
	since  time.Time     // when the first was queued
	wait   time.Duration // from then, at most
	octets int           // the credit that they return
	grewAt time.Time
	// Credit returns by whole batches, so after a large acknowledgement one packet may be
	// all that a large batch waits for. This many more are sent at a pause, however small.
	tails int
	step  int // what use has added to the first step
}

// ackPause returns how long a silence has to be, to count as a pause.
func (l *Link) ackPause() time.Duration {
	if l.is.inBulk && l.acks.step == maxAckStep {
		return bulkAckPause
	}
	return ackPause
}

// acknowledge queues a leg's acknowledgement, if it has changed.
func (l *Link) acknowledge(in *inLeg) {
	if in.ack == in.acked {
		return
	}
	if !in.ackQueued {
		in.ackQueued = true
		l.acks.legs = append(l.acks.legs, in)
	}
	l.touch()
}

// sendAcksIfDue sends the acknowledgements, or returns when they are due.
func (l *Link) sendAcksIfDue(now time.Time) time.Time {
	a := &l.acks
	octets := len(l.receipts.unreported) * controlOctets
	if octets == 0 && len(a.legs) == 0 {
		return time.Time{}
	}
	awaited := octets > 0 || slices.ContainsFunc(a.legs, func(in *inLeg) bool { return !in.flow.key.Unreliable })
	for _, in := range a.legs {
		octets += int(in.ack.Packet-in.acked.Packet) * in.flow.size
		if in.ack.Paths != in.acked.Paths {
			octets += ackSoonOctets // The sender probes, or resumes multicast, by these.
		}
	}
	if now.Sub(a.grewAt) >= ackIdle {
		a.step = 0
	}
	if octets != a.octets {
		a.octets = octets
		a.grewAt = now
	}
	if a.since.IsZero() {
		a.since = now
		// All receivers hear a datagram at once, and should not all answer at once.
		a.wait = ackLate - time.Duration(l.is.cfg.Rand.Int64N(int64(ackLate/4)))
	}
	due := a.since.Add(a.wait)
	if !awaited {
		due = a.since.Add(unreliableSlack * a.wait)
	}
	if octets >= ackSoonOctets || a.tails > 0 {
		due = deadline.Earliest(due, a.grewAt.Add(l.ackPause()))
	}
	if octets < 2*ackSoonOctets+a.step && now.Before(due) {
		return due
	}
	a.tails = max(a.tails-1, 0)
	a.step = min(a.step+octets/4, maxAckStep)
	l.sendAcks()
	return time.Time{}
}

func (l *Link) sendAcks() {
	a := &l.acks
	all := l.receipts.report(l.is.acks[:0])
	for _, in := range a.legs {
		if in.ledger.returned >= ackSoonOctets {
			a.tails = maxAckTails
		}
		in.ledger.returned = 0
		in.acked = in.ack
		in.ackQueued = false
		if !in.closed || l.settles(in.flow) {
			all = append(all, in.ack)
		}
	}
	for some := range slices.Chunk(all, wire.MaxAcks) {
		l.send(urgentQueue, some.Framed())
	}
	l.is.acks = all
	a.legs = emptied(a.legs)
	a.since = time.Time{}
	a.octets = 0
}

// receiveAcks takes in acknowledgements. Some may be for flows that have ended.
func (l *Link) receiveAcks(all wire.Acks) {
	for _, a := range all {
		switch {
		case a.Leg != wire.ControlLeg:
			if o := l.outLegs[a.Leg]; o != nil {
				o.acknowledge(a)
			}
		case a.Excuse:
			l.pace.excused = true
		case l.controlHolds.acknowledge(a):
			l.pace.control.moved = true
		}
	}
}
