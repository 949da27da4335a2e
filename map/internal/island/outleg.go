package island

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An outLeg carries a flow to one neighbour.
type outLeg struct {
	setIndex
	legFence // has the flow
	link     *Link
	leg      wire.Leg
	sender   *multicastSender // nil unless this node multicasts to the neighbour's group
	source   netip.Addr       // as the neighbour has it

	unicast bool
	cursor  reliable.Seq // the number that the neighbour gives the next packet on the connection
	// acked may lie past the flow's next packet: the neighbour hears the group too.
	acked  reliable.Seq
	beyond wire.Paths

	timer     ackTimer
	sendTimes sendTimes

	sentBefore [2]reliable.Seq // how much had been sent one and two ticks ago
	told       reliable.Seq    // by MAPSequenceNumber
	counted    reliable.Seq    // by the turns of an Order
	flush      reliable.Seq    // Link.Flushed waits for this much
	endsAt     reliable.Seq    // of a leg that is unsettled

	underWay  underWay
	slowUntil time.Time // see slowConnection
	probeDue  bool      // of unreliable unicast
	probeAt   time.Time
	probes    int // sent for the neighbour's present check: see flood.go
}

// addOutLeg starts a flow on the link, at its next packet.
func (l *Link) addOutLeg(f *flow) {
	// MAPData names its flow by the five fields, so one flow at a time may use them.
	if old := l.outLegOf[f.key]; old != nil {
		if e := old.flow.entry; e != nil {
			e.packBatch()
		}
		old.finish()
	}
	at := f.log.next
	o := &outLeg{
		legFence: legFence{flow: f, fenced: at.Packet}, link: l, leg: l.newLeg(),
		unicast: true, cursor: at.Packet, acked: at.Packet,
	}
	o.beyond.Direct = f.key.Unreliable && l.hearsLiveGroup()
	f.outLegs = append(f.outLegs, o)
	l.outLegs[o.leg] = o
	l.outLegOf[f.key] = o
	l.outLegList.add(o)
	l.fence(f.key.Priority)
	start := wire.Start{Leg: o.leg, Position: at, Stream: f.stream, Flow: f.key, Size: f.size}
	if l.ordered {
		start.Permitted = f.permitted
		start.AsksProxy = l.asksProxy(f)
		start.ByProxy = f.byProxy
	}
	if l.partner {
		start.Stamp = f.nextStamp
	}
	o.send(start.PDU())
	f.rebind()
}

func (l *Link) newLeg() wire.Leg {
	for {
		l.lastLeg++
		if l.lastLeg != wire.ControlLeg && l.outLegs[l.lastLeg] == nil {
			return l.lastLeg
		}
	}
}

func (l *Link) carries(f *flow) bool {
	o := l.outLegOf[f.key]
	return o != nil && o.flow == f
}

// joined reports whether a lower neighbour has joined a channel.
func (l *Link) joined(c mcspdu.ChannelID) bool {
	toAllJoined := mcspdu.Data{Uniform: true, Indication: true, Channel: c}
	return slices.Contains(l.is.cfg.MCS.Route(nil, l.is, nil, &toAllJoined), l.mcs)
}

// addPaths adds to p how the neighbour, and the nodes beyond it, receive the flow.
func (o *outLeg) addPaths(p *wire.Paths) {
	p.Unicast = p.Unicast || o.unicast || o.beyond.Unicast
	p.Multicast = p.Multicast || !o.unicast || o.beyond.Multicast
}

// send queues a PDU in order with the flow's data.
func (o *outLeg) send(p mappdu.PDU) { o.link.send(queueOf(o.flow.key.Priority), wire.Framed(p)) }

// sendPackets queues packets that lie back to back.
func (o *outLeg) sendPackets(framed []byte) {
	o.link.send(queueOf(o.flow.key.Priority), framed)
	o.link.pace.owed(o.flow.density.pdusIn(len(framed)), len(framed))
}

// carry sends the flow's new packets, which begin at first and lie in framed.
func (o *outLeg) carry(first reliable.Seq, framed []byte) {
	f, l := o.flow, o.link
	l.pace.owed(0, 0)
	switch {
	case !o.unicast && f.forward: // A.9.7.1
		o.enable(f.log.position(min(o.acked, first)))
	case !o.unicast:
		l.counters.SavedBytes += uint64(len(framed))
		l.is.cfg.Counters.SavedBytes += uint64(len(framed))
	case o.cursor == first && !f.key.Unreliable:
		o.sendPackets(framed)
		o.cursor = f.log.next.Packet
	default:
		o.replay(max(o.cursor, first))
	}
}

// leaveRoute ends a leg whose neighbour is to get no further packets. It still gets the
// earlier ones, unless it has left the channel and has not been told to wait for any.
func (o *outLeg) leaveRoute() {
	l := o.link
	awaited := max(o.fenced, o.counted) > o.acked
	// A link that has ended is on no route, whatever its neighbour had joined.
	left := !l.mcs.Ended() && l != l.is.upward && !l.joined(o.flow.key.Channel)
	if awaited || !left {
		o.finish()
	} else {
		o.end()
	}
	if left {
		o.forgive()
	}
}

// finish ends the leg after sending all that the neighbour may lack.
func (o *outLeg) finish() {
	if log := &o.flow.log; o.offConnection() && o.acked < log.next.Packet {
		o.beyond.Direct = false
		o.enable(log.position(o.acked))
	}
	o.end()
}

// end ends the leg as it stands.
func (o *outLeg) end() {
	f, l := o.flow, o.link
	o.send(wire.End{Leg: o.leg}.PDU())
	o.closed = true
	if l.liveLeg == o {
		l.liveLeg = nil
	}
	o.endCheck()
	l.legEnded = true
	i := slices.Index(f.outLegs, o)
	f.outLegs = slices.Delete(f.outLegs, i, i+1)
	delete(l.outLegOf, f.key)
	l.outLegList.remove(o)
	if l.settles(f) && o.acked < f.log.next.Packet {
		o.awaitSettling()
	} else {
		delete(l.outLegs, o.leg)
	}
	f.rebind()
}

// offConnection reports whether packets may be going some other way than the connection,
// so that only a MAPSequenceNumber can tell the neighbour of their loss.
func (o *outLeg) offConnection() bool { return !o.unicast || o.cursor < o.flow.log.next.Packet }

// acknowledge takes in the neighbour's acknowledgement.
func (o *outLeg) acknowledge(a wire.Ack) {
	if o.closed {
		o.acknowledgeEnded(a.Packet, a.Final)
		return
	}
	if a.Packet > o.acked && o.acked < o.flow.log.next.Packet {
		o.timer.moved = true // To run further ahead of this node settles nothing.
	}
	o.acked = max(o.acked, a.Packet)
	o.underWay.dropBefore(o.acked)
	// What the neighbour has taken, it need not be told to wait for.
	o.fenced = max(o.fenced, o.acked)
	o.beyond = a.Paths
	if !a.Probing {
		o.endCheck()
	}
	if !o.unicast && o.flow.key.Unreliable {
		o.link.liveLeg = o
	}
	o.flow.touch()
}

// disableUnicast acts on a MAPDisableUnicastRequest (A.9.10), unless that has crossed the
// unicast forward flag on the wire.
func (o *outLeg) disableUnicast(wire.Position) error {
	o.unicast = o.unicast && o.flow.forward
	o.flow.touch()
	return nil
}

// enableUnicast answers a MAPEnableUnicastRequest (A.9.11). A.9.12 would leave the
// neighbour to get the packets that have passed from the group, but it asks just
// because the group has failed it. So unicast resumes where the request says.
func (o *outLeg) enableUnicast(at wire.Position) error {
	switch {
	case o.unicast && o.flow.forward && o.flow.key.Unreliable:
		o.resumeAt(wire.Position{Packet: o.cursor, Frame: at.Frame}) // The flag may have been lost.
	case o.unicast && o.flow.forward:
		// The flag is on its way, and answers the request.
	case o.unicast:
		return fmt.Errorf("asked for unicast on channel %d, where it is on", o.flow.key.Channel)
	case at.Packet < o.acked:
		return fmt.Errorf("asked for packet %d after acknowledging %d", at.Packet, o.acked)
	default:
		o.suspectConnection()
		o.enable(at)
	}
	return nil
}

func (o *outLeg) enable(at wire.Position) {
	if log := &o.flow.log; at.Packet < log.base() { // The neighbour is late for an unreliable flow.
		at = log.position(log.base())
	}
	o.unicast = true
	o.resumeAt(at)
	o.replay(at.Packet)
	o.flow.touch()
}

// resumeAt tells the neighbour the position of the next packet on the connection.
func (o *outLeg) resumeAt(at wire.Position) {
	o.cursor = at.Packet
	o.send(&mappdu.EnableUnicastConfirm{
		Flow: o.flow.key.ID(), Sequence: at.Frame,
		Extensions: wire.Place{Leg: o.leg, Position: at}.Extensions(),
	})
}

func (o *outLeg) replay(from reliable.Seq) {
	f := o.flow
	if f.key.Unreliable {
		o.transmit(from)
		return
	}
	for n := from; n < f.log.next.Packet; n++ {
		o.sendPackets(f.log.packet(n).Framed)
	}
	o.cursor = max(from, f.log.next.Packet)
}
