package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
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
	// controlOctets is what a control PDU counts for.
	controlOctets = 256
)

// acks is what a link has yet to acknowledge.
type acks struct {
	ackFlows     []*flow
	ackedControl reliable.Seq
	ackAt        time.Time // at the latest
	ackOctets    int       // the credit that they return
	ackGrewAt    time.Time
	// Credit returns by whole batches, so after a large acknowledgement one packet may be
	// all that a large batch waits for. This many more are sent at a pause, however small.
	ackTails int
	ackStep  int // what use has added to the first step
}

// acknowledge queues an inbound flow's acknowledgement, if it has changed.
func (l *Link) acknowledge(f *flow) {
	if in := f.inbound; in.ack != in.acked {
		if !in.ackQueued {
			in.ackQueued = true
			l.ackFlows = append(l.ackFlows, f)
		}
		l.touch()
	}
}

// sendAcks sends the acknowledgements if they are due, or returns when they are.
func (l *Link) sendAcks(now time.Time) time.Time {
	octets := int(l.ledger.taken-l.ackedControl) * controlOctets
	if octets == 0 && len(l.ackFlows) == 0 {
		return time.Time{}
	}
	for _, f := range l.ackFlows {
		in := f.inbound
		octets += int(in.ack.Packet-in.acked.Packet) * f.size
		if in.ack.Paths != in.acked.Paths {
			octets += ackSoonOctets // The sender probes, or resumes multicast, by these.
		}
	}
	if now.Sub(l.ackGrewAt) >= ackIdle {
		l.ackStep = 0
	}
	if octets != l.ackOctets {
		l.ackOctets, l.ackGrewAt = octets, now
	}
	if l.ackAt.IsZero() {
		// All receivers hear a datagram at once, and should not all answer at once.
		l.ackAt = now.Add(ackLate - time.Duration(l.is.cfg.Rand.Int64N(int64(ackLate/4))))
	}
	due := l.ackAt
	if octets >= ackSoonOctets || l.ackTails > 0 {
		due = Earliest(due, l.ackGrewAt.Add(ackPause))
	}
	if octets < 2*ackSoonOctets+l.ackStep && now.Before(due) {
		return due
	}
	l.ackTails = max(l.ackTails-1, 0)
	l.ackStep = min(l.ackStep+octets/4, maxAckStep)

	all := l.is.acks[:0]
	if l.ackedControl < l.ledger.taken {
		l.ackedControl = l.ledger.taken
		all = append(all, wire.Ack{Leg: wire.ControlLeg, Packet: l.ackedControl})
	}
	for _, f := range l.ackFlows {
		in := f.inbound
		if in.ledger.returned >= ackSoonOctets {
			l.ackTails = maxAckTails
		}
		in.acked, in.ackQueued, in.ledger.returned = in.ack, false, 0
		if !f.ended {
			all = append(all, in.ack)
		}
	}
	for some := range slices.Chunk(all, wire.MaxAcks) {
		l.send(urgent, some.Framed())
	}
	l.is.acks = all
	clear(l.ackFlows)
	l.ackFlows, l.ackAt, l.ackOctets = l.ackFlows[:0], time.Time{}, 0
	return time.Time{}
}

// receiveAcks takes in acknowledgements. Some may be for flows that have ended.
func (l *Link) receiveAcks(all wire.Acks) {
	for _, a := range all {
		if a.Leg == wire.ControlLeg {
			l.debts.settle(a.Packet)
		} else if o := l.outlets[a.Leg]; o != nil {
			o.acked, o.beyond = max(o.acked, a.Packet), a.Paths
			o.flow.touch()
		}
	}
}
