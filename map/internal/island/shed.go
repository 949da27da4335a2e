package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/reliable"
)

// This file keeps a slow neighbour from holding an unreliable flow back.
//
// A neighbour is late while it has not acknowledged packets that have been here for lateAfter.
// The log keeps nothing for it, and what would only queue for its connection becomes holes.
// Credit runs creditLead ahead of the log, so a live stream does not wait even until then.
// Only a bulk sender is held to the pace of the neighbours that are not late.
const (
	lateAfter  = 400 * time.Millisecond
	ageStep    = lateAfter / 8
	creditLead = 2 << 20
	// This much of a flow may be under way on a slow connection, to keep that busy.
	lateQueue = 64 << 10
	// A connection counts as slow for this long after it was late with more, or the flow fell back
	// to it. The next burst would otherwise be queued whole, before any of it could be late.
	slowConnection = 10 * time.Second
)

// ages knows, to within ageStep, how long an unreliable flow's packets have been here.
type ages struct {
	now     time.Time // of the last advance
	steps   ring.Queue[ageMark]
	expired reliable.Seq // the packets before this are older than lateAfter
}

// An ageMark says that the packets before next had come by a time.
type ageMark struct {
	at   time.Time
	next reliable.Seq
}

// age lets an unreliable flow's packets expire. It returns when more will, or the zero time.
func (f *flow) age(now time.Time) time.Time {
	if !f.key.Unreliable || len(f.outLegs) == 0 {
		return time.Time{}
	}
	due := f.ages.advance(now, f.log.next.Packet)
	for _, o := range f.outLegs {
		if o.late() && o.underWay.octets > lateQueue {
			o.suspectConnection()
		}
	}
	return due
}

// advance notes how far the flow has come.
func (a *ages) advance(now time.Time, next reliable.Seq) time.Time {
	a.now = now
	for a.steps.Len() > 0 && now.Sub(a.steps.At(0).at) >= lateAfter {
		a.expired = a.steps.Pop().next
	}
	if n := a.steps.Len(); n > 0 && now.Before(a.steps.At(n-1).at) {
		a.steps.At(n - 1).next = next
	} else if next > a.marked() {
		a.steps.Push(ageMark{now.Add(ageStep), next})
	}
	if a.steps.Len() == 0 {
		return time.Time{}
	}
	return a.steps.At(0).at.Add(lateAfter)
}

func (a *ages) marked() reliable.Seq {
	if n := a.steps.Len(); n > 0 {
		return a.steps.At(n - 1).next
	}
	return a.expired
}

// late is never true on a reliable flow, whose packets do not expire.
func (o *outLeg) late() bool { return o.acked < o.flow.ages.expired }

// sheds reports whether a packet for the connection is to become a hole.
func (o *outLeg) sheds() bool {
	return o.underWay.octets > lateQueue && o.flow.ages.now.Before(o.slowUntil)
}

func (o *outLeg) suspectConnection() { o.slowUntil = o.flow.ages.now.Add(slowConnection) }

// underWay is an unreliable flow's packets on a connection, until they are acknowledged.
type underWay struct {
	packets ring.Queue[sentPacket]
	octets  int
}

type sentPacket struct {
	number reliable.Seq
	octets int
}

func (u *underWay) add(n reliable.Seq, octets int) {
	u.packets.Push(sentPacket{n, octets})
	u.octets += octets
}

func (u *underWay) dropBefore(n reliable.Seq) {
	for u.packets.Len() > 0 && u.packets.At(0).number < n {
		u.octets -= u.packets.Pop().octets
	}
}

// needed returns the first packet that the log must keep.
func (f *flow) needed() reliable.Seq {
	n := f.log.next.Packet
	for _, o := range f.outLegs {
		if !o.late() {
			n = min(n, o.acked)
		}
	}
	if f.key.Unreliable {
		// An acknowledgement does not answer for the nodes beyond, which may rely on the group.
		for _, s := range f.senders {
			n = min(n, s.stream.Sent())
		}
	}
	return max(n, f.log.base(), f.ages.expired)
}
