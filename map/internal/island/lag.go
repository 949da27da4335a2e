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
const lagTick = 35 * time.Millisecond

// sequenceNumber returns the PDU that says that the flow has come to a position.
func (o *outLeg) sequenceNumber(at wire.Position, fence bool) []byte {
	o.told = max(o.told, at.Packet)
	return wire.Framed(&mappdu.SequenceNumber{
		Flow: o.flow.key.ID(), Sequence: at.Frame - 1,
		Extensions: wire.Place{Leg: o.leg, Position: at, Fence: fence}.Extensions(),
	})
}

func (o *outLeg) tell(at wire.Position) {
	if !o.lacks(at.Packet) {
		return
	}
	queue := urgentQueue
	if o.unicast {
		queue = queueOf(o.flow.key.Priority) // Or the neighbour would give up on what is queued.
	}
	o.link.send(queue, o.sequenceNumber(at, false))
}

// lacks reports whether the neighbour may not know that the packets before n exist.
func (o *outLeg) lacks(n reliable.Seq) bool { return o.offConnection() && max(o.acked, o.told) < n }

// sent returns how far the flow has been sent to the neighbour. What waits for the
// congestion window is not overdue.
func (o *outLeg) sent() reliable.Seq {
	if o.sender != nil && !o.unicast {
		return max(o.sender.stream.Sent(), o.flow.log.base())
	}
	return o.flow.log.next.Packet
}

// tellIfLagging is one tick. It reports whether the neighbour must be looked at again.
func (o *outLeg) tellIfLagging() bool {
	sent := o.sent()
	// On a port that an unreliable flow overruns, these would pile up in the connection.
	unanswered := o.flow.key.Unreliable && o.acked < o.told
	if o.acked < o.sentBefore[1] && !unanswered {
		o.tell(o.flow.log.position(sent))
	}
	if !o.lacks(sent) {
		o.sentBefore = [2]reliable.Seq{}
		return false
	}
	o.sentBefore = [2]reliable.Seq{sent, o.sentBefore[0]}
	return true
}

// tellLagging tells the neighbours that lag, and returns its next deadline.
func (f *flow) tellLagging(now time.Time) time.Time {
	if now.Before(f.lagAt) {
		return f.lagAt
	}
	f.lagAt = time.Time{}
	tick := lagTick
	if f.key.Unreliable {
		tick *= unreliableSlack
	}
	for _, o := range f.outLegs {
		if o.tellIfLagging() {
			f.lagAt = now.Add(tick)
		}
	}
	return f.lagAt
}

// announce takes in a MAPSequenceNumber, and passes it on to the neighbours that
// listen to the same sender.
func (in *inLeg) announce(at wire.Position) {
	in.expect(at.Packet)
	for _, o := range in.flow.outLegs {
		if !o.unicast && o.sender == nil {
			o.tell(at)
		}
	}
}

// expected returns how many packets are known to exist. Another neighbour's word for that
// counts only while its fence waits, so that a false one ends with its link.
func (in *inLeg) expected() reliable.Seq {
	n := in.announced
	for _, l := range in.flow.waiters {
		n = max(n, l.fenceFor(in.flow))
	}
	return n
}

// expect notes that the packets before n exist.
func (in *inLeg) expect(n reliable.Seq) {
	if n > in.announced {
		in.announced = n
		in.flow.touch()
	}
}
