package island

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// markEvery is how often a flow looks for neighbours that lag. It is longer than
// ackLate, so that a sound path costs no MAPSequenceNumber.
const markEvery = 75 * time.Millisecond

// An outlet carries a flow to one neighbour.
type outlet struct {
	seat
	flow *flow
	link *Link
	leg  wire.Leg

	unicast bool
	resume  reliable.Seq // unicast carries the packets from here on
	// acked may lie past the flow's next packet: the neighbour hears the group too.
	acked  reliable.Seq
	beyond wire.Paths

	told   reliable.Seq // by MAPSequenceNumber
	fenced reliable.Seq
	flush  reliable.Seq // Link.Flushed waits for this much
}

func (f *flow) addOutlet(l *Link) {
	// MAPData names its flow by the five fields, so one flow at a time may use them.
	if old := l.outletOf[f.key]; old != nil {
		old.flow.pack()
		old.finish()
	}
	o := &outlet{flow: f, link: l, leg: l.newLeg(), unicast: true, resume: f.next.Packet, acked: f.next.Packet}
	f.outlets = append(f.outlets, o)
	l.outlets[o.leg], l.outletOf[f.key] = o, o
	l.outletList.add(o)
	o.send(wire.Start{Leg: o.leg, Position: f.next, Stream: f.stream, Flow: f.key}.PDU())
}

func (l *Link) newLeg() wire.Leg {
	for l.lastLeg++; l.lastLeg == wire.ControlLeg || l.outlets[l.lastLeg] != nil; {
		l.lastLeg++
	}
	return l.lastLeg
}

func (l *Link) carries(f *flow) bool {
	o := l.outletOf[f.key]
	return o != nil && o.flow == f
}

// send queues a PDU in order with the flow's data.
func (o *outlet) send(p mappdu.PDU) { o.link.send(lane(o.flow.key.Priority), wire.Framed(p)) }

// end removes an outlet whose neighbour needs no more of the flow.
func (o *outlet) end() {
	f, l := o.flow, o.link
	o.send(wire.End{Leg: o.leg}.PDU())
	i := slices.Index(f.outlets, o)
	f.outlets = slices.Delete(f.outlets, i, i+1)
	delete(l.outlets, o.leg)
	delete(l.outletOf, f.key)
	l.outletList.remove(o)
	f.touch()
}

// finish ends an outlet after sending all that the neighbour may lack.
func (o *outlet) finish() {
	if !o.unicast && o.acked < o.flow.next.Packet {
		o.enable(o.flow.position(o.acked))
	}
	o.end()
}

// enableUnicast answers a MAPEnableUnicastRequest. A.9.12 would leave the
// neighbour to get the packets that have passed from the group, but it asks just
// because the group has failed it. So unicast resumes where the request says.
func (o *outlet) enableUnicast(at wire.Position) error {
	switch {
	case o.unicast:
		return fmt.Errorf("asked for unicast on channel %d, where it is on", o.flow.key.Channel)
	case at.Packet < o.acked:
		return fmt.Errorf("asked for packet %d after acknowledging %d", at.Packet, o.acked)
	}
	o.enable(at)
	return nil
}

func (o *outlet) enable(at wire.Position) {
	f := o.flow
	o.unicast, o.resume = true, at.Packet
	o.send(&mappdu.EnableUnicastConfirm{
		Flow: f.key.ID(), Sequence: at.Frame,
		Extensions: wire.Place{Leg: o.leg, Position: at}.Extensions(),
	})
	o.replay(at.Packet)
	f.touch()
}

func (o *outlet) replay(from reliable.Seq) {
	f := o.flow
	for n := from; n < f.next.Packet; n++ {
		o.link.send(lane(f.key.Priority), f.log.At(int(n-f.base())).Framed)
	}
}

// sequenceNumber returns the PDU that says that the flow has come to a position.
func (o *outlet) sequenceNumber(at wire.Position, fence bool) []byte {
	o.told = max(o.told, at.Packet)
	return wire.Framed(&mappdu.SequenceNumber{
		Flow: o.flow.key.ID(), Sequence: at.Frame - 1,
		Extensions: wire.Place{Leg: o.leg, Position: at, Fence: fence}.Extensions(),
	})
}

// tell sends a MAPSequenceNumber to each neighbour that relies on the group and
// has acknowledged less than due. To such a neighbour a dead path, or a lost last
// packet, looks like an idle sender (A.9.16).
func (f *flow) tell(at wire.Position, due reliable.Seq) {
	for _, o := range f.outlets {
		if !o.unicast && o.acked < due && o.told < at.Packet {
			o.link.send(urgent, o.sequenceNumber(at, false))
		}
	}
}

// mark tells the neighbours that have not acknowledged what had been sent one
// period ago. It returns its next deadline.
func (f *flow) mark(now time.Time) time.Time {
	at := f.next
	if f.entry != nil && f.entry.sender != nil {
		// What waits for the congestion window is not overdue anywhere.
		at = f.position(max(f.entry.sender.Sent(), f.base()))
	}
	if !f.markAt.IsZero() {
		if now.Before(f.markAt) {
			return f.markAt
		}
		f.tell(at, f.marked)
		f.markAt = time.Time{}
	}
	for _, o := range f.outlets {
		if !o.unicast && max(o.acked, o.told) < at.Packet {
			f.markAt, f.marked = now.Add(markEvery), at.Packet
			break
		}
	}
	return f.markAt
}
