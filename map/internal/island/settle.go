package island

import (
	"iter"
	"slices"

	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/reliable"
)

// Between partners a released hold means that the data has been delivered, so the end of a
// reliable leg forgives nothing. An outLeg that ends with packets unacknowledged is unsettled,
// and its neighbour goes on acknowledging. If the link ends first, a pin keeps the leg
// unsettled for as long as MCS wants. All this may outlast the flow, and even the island.

// settles reports whether a leg of f on the link is acknowledged past its End.
func (l *Link) settles(f *flow) bool { return l.partner && !f.key.Unreliable }

// settled returns the packet before which no neighbour lacks any, as of the last trim.
// An unreliable flow settles sooner: see shed.go.
func (f *flow) settled() reliable.Seq {
	n := f.log.base()
	if f.key.Unreliable {
		return n + reliable.Seq(creditLead/f.size)
	}
	for _, o := range f.unsettled {
		n = min(n, o.acked)
	}
	return n
}

// releaseHolds returns the credit for the settled packets of a flow that enters here.
func (f *flow) releaseHolds() { f.unacked.release(f.settled()) }

// awaitSettling keeps a leg that has ended until its packets are acknowledged.
func (o *outLeg) awaitSettling() {
	f, l := o.flow, o.link
	o.endsAt = f.log.next.Packet
	f.unsettled = append(f.unsettled, o)
	l.unsettled.add(o)
	l.pace.owed(0, 0)
}

// acknowledgeEnded takes in an acknowledgement for an unsettled leg.
func (o *outLeg) acknowledgeEnded(packet reliable.Seq, final bool) {
	o.timer.moved = o.timer.moved || packet > o.acked
	o.acked = max(o.acked, packet)
	if final || o.acked >= o.endsAt {
		o.forgive()
	}
	o.flow.touch()
}

// forgive makes a leg that has ended owe nothing.
func (o *outLeg) forgive() {
	if l := o.link; l.outLegs[o.leg] == o {
		delete(l.outLegs, o.leg)
		l.unsettled.remove(o)
		o.leaveFlow()
	}
}

func (o *outLeg) leaveFlow() {
	f := o.flow
	i := slices.Index(f.unsettled, o)
	f.unsettled = slices.Delete(f.unsettled, i, i+1)
	f.touch()
}

// owingLegs yields the legs that the neighbour acknowledges: those that run, and the unsettled.
func (l *Link) owingLegs() iter.Seq[*outLeg] {
	return func(yield func(*outLeg) bool) {
		for _, legs := range [...][]*outLeg{l.outLegList, l.unsettled} {
			for _, o := range legs {
				if !yield(o) {
					return
				}
			}
		}
	}
}

// A pin stands for the unsettled legs of a link that has been removed.
type pin struct {
	credit.Hold
	is   *Island
	legs []*outLeg
}

// pinUnsettled hands MCS a hold on what the neighbour will now never acknowledge.
func (l *Link) pinUnsettled() {
	if len(l.unsettled) == 0 {
		return
	}
	p := &pin{is: l.is, legs: l.unsettled}
	p.Init(p)
	l.unsettled = nil
	clear(l.outLegs)
	l.is.pins++
	l.park(&p.Hold)
}

// Taken implements credit.Source. It leaves no hold to Poll, since the island may be discarded.
func (p *pin) Taken() {
	p.is.pins--
	for _, o := range p.legs {
		o.leaveFlow()
		o.flow.releaseHolds()
	}
}

// acknowledgeClosed acknowledges an unsettled inLeg. The final acknowledgement comes once
// all that the leg has delivered has been taken, here and beyond.
func (in *inLeg) acknowledgeClosed() {
	f, l := in.flow, in.link
	if !in.unsettled || l.closed {
		return
	}
	f.trim()
	in.ack.Packet = min(in.ledger.taken, f.settled())
	in.ack.Final = f.ended && in.ledger.entries.Len() == 0 && len(f.unsettled) == 0
	l.acknowledge(in)
	if in.ack.Final {
		in.unsettled = false
		l.closedLegs.remove(in)
		in.successor.Release()
		in.successor = nil
	}
}

// inherit acknowledges the packets before n, which an earlier leg has delivered, as soon as
// that leg is settled.
func (in *inLeg) inherit(old *inLeg, n reliable.Seq) {
	if old.unsettled && n > in.ledger.taken {
		old.successor = in.ledger.track(n, 0)
	} else {
		in.ledger.taken = n
	}
}
