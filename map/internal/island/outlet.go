package island

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An outlet carries a flow to one neighbour.
type outlet struct {
	seat
	flow   *flow
	link   *Link
	leg    wire.Leg
	caster *caster    // nil unless this node casts to the neighbour's group
	source netip.Addr // as the neighbour has it

	unicast bool
	cursor  reliable.Seq // the number that the neighbour gives the next packet on the connection
	// acked may lie past the flow's next packet: the neighbour hears the group too.
	acked  reliable.Seq
	beyond wire.Paths

	marks  [2]reliable.Seq // how much had been sent one and two ticks ago
	told   reliable.Seq    // by MAPSequenceNumber
	fenced reliable.Seq
	flush  reliable.Seq // Link.Flushed waits for this much

	probeDue bool // of unreliable unicast
	probeAt  time.Time
}

func (f *flow) addOutlet(l *Link) {
	// MAPData names its flow by the five fields, so one flow at a time may use them.
	if old := l.outletOf[f.key]; old != nil {
		old.flow.pack()
		old.finish()
	}
	o := &outlet{flow: f, link: l, leg: l.newLeg(), unicast: true, cursor: f.next.Packet, acked: f.next.Packet}
	f.outlets = append(f.outlets, o)
	l.outlets[o.leg], l.outletOf[f.key] = o, o
	l.outletList.add(o)
	o.send(wire.Start{Leg: o.leg, Position: f.next, Stream: f.stream, Flow: f.key, Size: f.size}.PDU())
	f.rebind()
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

// carry sends the flow's new packets, which begin at first and lie in framed.
func (o *outlet) carry(first reliable.Seq, framed []byte) {
	f, l := o.flow, o.link
	switch {
	case !o.unicast && f.forward: // A.9.7.1
		o.enable(f.position(min(o.acked, first)))
	case !o.unicast:
		l.counters.SavedBytes += uint64(len(framed))
		l.is.cfg.Counters.SavedBytes += uint64(len(framed))
	case o.cursor == first && !f.key.Unreliable:
		l.send(lane(f.key.Priority), framed)
		o.cursor = f.next.Packet
	default:
		o.replay(max(o.cursor, first))
	}
}

// end removes an outlet whose neighbour needs no more of the flow.
func (o *outlet) end() {
	f, l := o.flow, o.link
	o.send(wire.End{Leg: o.leg}.PDU())
	l.outbox.ending = true
	i := slices.Index(f.outlets, o)
	f.outlets = slices.Delete(f.outlets, i, i+1)
	delete(l.outlets, o.leg)
	delete(l.outletOf, f.key)
	l.outletList.remove(o)
	f.rebind()
}

// finish ends an outlet after sending all that the neighbour may lack.
func (o *outlet) finish() {
	if o.offLine() && o.acked < o.flow.next.Packet {
		o.beyond.Direct = false
		o.enable(o.flow.position(o.acked))
	}
	o.end()
}

// offLine reports whether packets may be going some other way than the connection,
// so that only a MAPSequenceNumber can tell the neighbour of their loss.
func (o *outlet) offLine() bool { return !o.unicast || o.cursor < o.flow.next.Packet }

// disableUnicast acts on a MAPDisableUnicastRequest, unless that has crossed the
// unicast forward flag on the wire.
func (o *outlet) disableUnicast(wire.Position) error {
	o.unicast = o.unicast && o.flow.forward
	o.flow.touch()
	return nil
}

// enableUnicast answers a MAPEnableUnicastRequest. A.9.12 would leave the
// neighbour to get the packets that have passed from the group, but it asks just
// because the group has failed it. So unicast resumes where the request says.
func (o *outlet) enableUnicast(at wire.Position) error {
	switch {
	case o.unicast && o.flow.forward:
		// The flag is on its way, and answers the request.
	case o.unicast:
		return fmt.Errorf("asked for unicast on channel %d, where it is on", o.flow.key.Channel)
	case at.Packet < o.acked:
		return fmt.Errorf("asked for packet %d after acknowledging %d", at.Packet, o.acked)
	default:
		o.enable(at)
	}
	return nil
}

func (o *outlet) enable(at wire.Position) {
	o.unicast = true
	o.resumeAt(at)
	o.replay(at.Packet)
	o.flow.touch()
}

// resumeAt tells the neighbour the position of the next packet on the connection.
func (o *outlet) resumeAt(at wire.Position) {
	o.cursor = at.Packet
	o.send(&mappdu.EnableUnicastConfirm{
		Flow: o.flow.key.ID(), Sequence: at.Frame,
		Extensions: wire.Place{Leg: o.leg, Position: at}.Extensions(),
	})
}

func (o *outlet) replay(from reliable.Seq) {
	f := o.flow
	if f.key.Unreliable {
		o.transmit(from)
		return
	}
	for o.cursor = from; o.cursor < f.next.Packet; o.cursor++ {
		o.link.send(lane(f.key.Priority), f.packet(o.cursor).Framed)
	}
}
