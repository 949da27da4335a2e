package island

import (
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An unreliable flow differs from a reliable one in two ways. A packet that does not
// come becomes a hole, which keeps its number and is acknowledged like any other. And
// unicast goes by UDP, for as long as the neighbour says that it hears full-size
// datagrams from this node.
const (
	directProbe = 200 * time.Millisecond
	directLife  = 3 * directProbe
	// maxHoles bounds a gap. The senders' credit keeps real ones far smaller.
	maxHoles = 1 << 18
)

// transmit sends an unreliable flow's packets from n on by unicast.
func (o *outlet) transmit(n reliable.Seq) {
	f, l := o.flow, o.link
	for ; n < f.next.Packet; n++ {
		switch p := f.packet(n); {
		case len(p.Framed) == 0:
		case o.direct():
			o.sendDirect(f.streamTo(l.cfg.Terms.Datagrams).Packet(n, p.PDU()))
		default:
			if o.cursor != n {
				o.resumeAt(f.position(n))
			}
			l.send(lane(f.key.Priority), p.Framed)
			o.cursor++
		}
	}
	o.probeDue = true
}

func (o *outlet) direct() bool {
	return o.beyond.Direct && o.link.cfg.Terms.Datagrams.Address.IsValid()
}

func (o *outlet) sendDirect(d reliable.Datagram) {
	l := o.link
	l.counters.UnicastBytes += uint64(d.Len())
	l.is.cfg.Counters.UnicastBytes += uint64(d.Len())
	l.is.cfg.Network.Send(l.cfg.Terms.Datagrams.Address, d)
}

// probeDirect tests UDP towards the neighbours that get data by unicast.
func (f *flow) probeDirect(now time.Time) (due time.Time) {
	for _, o := range f.outlets {
		to := o.link.cfg.Terms.Datagrams
		if !o.probeDue || !to.Address.IsValid() {
			continue
		}
		if now.Before(o.probeAt) {
			due = Earliest(due, o.probeAt)
			continue
		}
		o.sendDirect(f.streamTo(to).Probe(o.acked))
		o.probeDue, o.probeAt = false, now.Add(directProbe)
	}
	return due
}

// readDirect takes what has come by unreliable unicast, and gives up on what has not.
func (f *flow) readDirect(now time.Time) (due time.Time) {
	in := f.inbound
	if in.direct == nil {
		return due
	}
	if until := in.direct.Heard().Add(directLife); now.Before(until) {
		due = until
	}
	in.ack.Direct = !due.IsZero()
	if in.path != byUnicast {
		return due
	}
	in.direct.Expect(in.announced)
	gapAt, err := f.read(now, in.direct)
	if err != nil {
		f.is.cfg.Counters.ForeignDatagrams++
		f.skipTo(wire.Position{Packet: in.direct.Next()})
	}
	return Earliest(due, gapAt)
}

// hole takes in the loss of an unreliable flow's next packet.
func (f *flow) hole() {
	if in := f.inbound; len(in.frames) > 0 {
		f.advance()
	}
	f.inbound.assembler.Gap()
	clear(f.inbound.midMessage)
	f.inbound.arrived = append(f.inbound.arrived, wire.Packet{Frame: f.next.Frame})
}

// intact reports whether a PDU of an unreliable flow belongs to a message that has had
// no hole so far. The rest of any other must not reach MCS, where it could pass for the
// end of an earlier message.
func (in *inbound) intact(d *mcspdu.Data) bool {
	if !d.Begin && !in.midMessage[d.Initiator] {
		return false
	}
	if delete(in.midMessage, d.Initiator); !d.End {
		in.midMessage[d.Initiator] = true
	}
	return true
}

func (f *flow) skipTo(at wire.Position) {
	for f.expected().Packet < at.Packet {
		f.hole()
	}
	f.advance()
}

// checkGap reports whether unicast may resume at a position.
func (f *flow) checkGap(at wire.Position) error {
	if at.Packet <= f.next.Packet || f.key.Unreliable && at.Packet-f.next.Packet <= maxHoles {
		return nil
	}
	return fmt.Errorf("unicast on channel %d resumes at packet %d, but %d is missing", f.key.Channel, at.Packet, f.next.Packet)
}
