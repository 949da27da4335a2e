package island

import (
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An unreliable flow differs from a reliable one in three ways. It waits for no slow
// neighbour (shed.go). A packet that does not
// come becomes a hole, which keeps its number and is acknowledged like any other. And
// unicast goes by UDP, for as long as the neighbour says that it hears full-size
// datagrams from this node, and loses few.
const (
	directProbe = 200 * time.Millisecond
	directLife  = 3 * directProbe
	// maxHoles bounds a gap. Credit and shedding keep real ones far smaller.
	maxHoles = 1 << 18
)

// transmit sends an unreliable flow's packets from n on by unicast.
func (o *outLeg) transmit(n reliable.Seq) {
	f := o.flow
	for ; n < f.log.next.Packet; n++ {
		switch p := f.log.packet(n); {
		case len(p.Framed) == 0:
		case o.direct() && o.link.hushed():
		case o.direct():
			o.sendDirect(f.streamTo(o.link.cfg.Terms.Datagrams).Packet(n, p.PDU()))
		case o.sheds() && n-o.cursor < maxHoles/2:
		default:
			if o.cursor != n {
				o.resumeAt(f.log.position(n))
			}
			o.sendPackets(p.Framed)
			o.underWay.add(n, len(p.Framed))
			o.cursor++
		}
	}
	o.probeDue = true
}

func (o *outLeg) direct() bool {
	return o.beyond.Direct && o.link.cfg.Terms.Datagrams.Address.IsValid()
}

func (o *outLeg) sendDirect(d reliable.Datagram) {
	l := o.link
	l.counters.UnicastBytes += uint64(d.Len())
	l.is.cfg.Counters.UnicastBytes += uint64(d.Len())
	l.is.cfg.Network.Send(l.cfg.Terms.Datagrams.Address, d)
}

// probeDirect tests UDP towards a neighbour that gets data by unicast. It returns its
// next deadline.
func (o *outLeg) probeDirect(now time.Time) time.Time {
	to := o.link.cfg.Terms.Datagrams
	wanted := o.probeDue || o.beyond.Probing
	if !wanted || !to.Address.IsValid() {
		return time.Time{}
	}
	if now.Before(o.probeAt) {
		return o.probeAt
	}
	o.sendDirect(o.flow.streamTo(to).Probe(o.acked))
	o.probeDue = false
	if o.beyond.Probing {
		o.countProbe()
		o.probeAt = now.Add(floodProbe)
		return o.probeAt
	}
	o.probeAt = now.Add(directProbe)
	return time.Time{}
}

// readDirect takes what has come by unreliable unicast, and gives up on what has not.
func (in *inLeg) readDirect(now time.Time) (due time.Time) {
	if in.direct == nil {
		return due
	}
	if in.direct.Lossy() {
		// Datagrams have no congestion control, and would crowd the connection out of a slow port.
		in.directHoldDown.extend(now)
		in.direct = reliable.NewReceiver(in.flow.streamTo(in.link.cfg.Terms.Datagrams), in.next.Packet)
	}
	if until := in.direct.Heard().Add(directLife); now.Before(until) && !in.directHoldDown.holds(now) {
		due = until
	}
	in.ack.Direct = !due.IsZero() || in.shunsConnection(now)
	if in.path != byUnicast {
		return due
	}
	in.direct.Expect(in.expected())
	gapAt, err := in.read(now, in.direct)
	if err != nil {
		in.flow.is.cfg.Counters.ForeignDatagrams++
		in.giveUpTo(in.direct.Next())
	}
	return deadline.Earliest(due, gapAt)
}

// arriveHole takes in the loss of an unreliable flow's next packet.
func (in *inLeg) arriveHole() {
	in.pushWaiting(waitingPacket{Packet: wire.Packet{Frame: in.next.Frame}})
	in.next.Packet++
}

// gatherHole gathers a hole. No MCSPDU or message can span it.
func (in *inLeg) gatherHole(hole wire.Packet) {
	if len(in.frames) > 0 {
		in.deliverGathered()
	}
	in.assembler.Gap()
	clear(in.midMessage)
	in.gather(hole, &wire.Received{})
}

// intact reports whether a PDU of an unreliable flow belongs to a message that has had
// no hole so far. The rest of any other must not reach MCS, where it could pass for the
// end of an earlier message.
func (in *inLeg) intact(d *mcspdu.Data) bool {
	if !d.Begin && !in.midMessage[d.Initiator] {
		return false
	}
	if d.End {
		delete(in.midMessage, d.Initiator)
	} else {
		in.midMessage[d.Initiator] = true
	}
	return true
}

// giveUpTo makes holes of the packets before n that have not arrived.
func (in *inLeg) giveUpTo(n reliable.Seq) {
	for in.next.Packet < n {
		in.arriveHole()
	}
	in.arrived()
}

// checkGap reports whether unicast may resume at packet n.
func (in *inLeg) checkGap(n reliable.Seq) error {
	key, next := in.flow.key, in.next.Packet
	if n <= next || (key.Unreliable && n-next <= maxHoles) {
		return nil
	}
	return fmt.Errorf("unicast on channel %d resumes at packet %d, but %d is missing", key.Channel, n, next)
}
