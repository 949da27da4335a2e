package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// To a neighbour that relies on the group, a dead path or a lost last packet looks
// like an idle sender. So it gets a MAPSequenceNumber (A.9.16) when it has not
// acknowledged what was sent two ticks ago. That is longer than ackLate, so a sound
// path costs none.
const markTick = 35 * time.Millisecond

// sequenceNumber returns the PDU that says that the flow has come to a position.
func (o *outlet) sequenceNumber(at wire.Position, fence bool) []byte {
	o.told = max(o.told, at.Packet)
	return wire.Framed(&mappdu.SequenceNumber{
		Flow: o.flow.key.ID(), Sequence: at.Frame - 1,
		Extensions: wire.Place{Leg: o.leg, Position: at, Fence: fence}.Extensions(),
	})
}

func (o *outlet) tell(at wire.Position) {
	if !o.lacks(at.Packet) {
		return
	}
	to := urgent
	if o.unicast {
		to = lane(o.flow.key.Priority) // Or the neighbour would give up on what is queued.
	}
	o.link.send(to, o.sequenceNumber(at, false))
}

// lacks reports whether the neighbour may not know that the packets before n exist.
func (o *outlet) lacks(n reliable.Seq) bool { return o.offLine() && max(o.acked, o.told) < n }

// sent returns how far the flow has been sent to the neighbour. What waits for the
// congestion window is not overdue.
func (o *outlet) sent() reliable.Seq {
	if o.caster != nil && !o.unicast {
		return max(o.caster.sender.Sent(), o.flow.base())
	}
	return o.flow.next.Packet
}

// mark tells the neighbours that lag, and returns its next deadline.
func (f *flow) mark(now time.Time) time.Time {
	if now.Before(f.markAt) {
		return f.markAt
	}
	f.markAt = time.Time{}
	for _, o := range f.outlets {
		sent := o.sent()
		if o.acked < o.marks[1] {
			o.tell(f.position(sent))
		}
		if !o.lacks(sent) {
			o.marks = [2]reliable.Seq{}
			continue
		}
		o.marks, f.markAt = [2]reliable.Seq{sent, o.marks[0]}, now.Add(markTick)
	}
	return f.markAt
}

// announce takes in a MAPSequenceNumber, and passes it on to the neighbours that
// listen to the same sender.
func (f *flow) announce(at wire.Position) {
	if at.Packet <= f.inbound.announced {
		return
	}
	f.inbound.announced = at.Packet
	for _, o := range f.outlets {
		if !o.unicast && o.caster == nil {
			o.tell(at)
		}
	}
	f.touch()
}
