package island

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// A path is dead when packets are overdue and none has come for stallTicks
	// ticks. Ticks are counted rather than time, so that a node that was itself
	// held up does not blame the network.
	stallTick  = 50 * time.Millisecond
	stallTicks = 4

	// After a failure a flow stays on unicast for a hold-down, which doubles unless
	// the path had been sound for stableAfter.
	minHoldDown = time.Second
	maxHoldDown = 64 * time.Second
	stableAfter = 30 * time.Second
)

// A path is how a node has asked for a flow.
type path uint8

const (
	byUnicast path = iota
	byMulticast
	returning // to unicast; the MAPEnableUnicastConfirm has not come yet
)

// tuning is the state of an inbound flow's self-tuning (A.8.4).
type tuning struct {
	path   path
	reason string // for the path
	since  time.Time

	announced reliable.Seq // the sender has sent this much
	stalls    int
	stallAt   time.Time

	holdDown  time.Duration
	holdUntil time.Time
}

// tune reads from the group and judges the path. It returns its next deadline.
func (f *flow) tune(now time.Time) time.Time {
	in := f.inbound
	if in.receiver == nil {
		return time.Time{}
	}
	if in.path == byUnicast && !now.Before(in.holdUntil) && !f.group.disabled && in.receiver.Proven(now) {
		f.disableUnicast(now)
	}
	// On unicast the group is only listened to. If it were read, this node could
	// acknowledge faster than the connection drains, whose queue would then grow.
	var stallAt time.Time
	if in.path == byMulticast {
		err := f.readGroup()
		f.advance()
		switch {
		case err != nil:
			f.is.cfg.Counters.ForeignDatagrams++
			f.fallBack(now, fmt.Sprintf("a datagram was wrong: %v", err))
			// The receiver has moved past a packet that was not taken.
			in.receiver = reliable.NewReceiver(f.is.stream(f.group, f.stream), f.next.Packet)
		case in.receiver.Lossy():
			f.fallBack(now, "multicast loses too much")
		case in.stalled(now, f.next.Packet):
			f.fallBack(now, "multicast has stopped arriving")
		default:
			stallAt = in.stallAt
		}
	}
	return Earliest(stallAt, f.report(now))
}

func (f *flow) report(now time.Time) time.Time {
	return f.inbound.receiver.Poll(now, func(to netip.AddrPort, d reliable.Datagram) {
		f.is.cfg.Counters.UnicastBytes += uint64(d.Len())
		f.is.cfg.Network.Send(to, d)
	})
}

func (t *tuning) stalled(now time.Time, next reliable.Seq) bool {
	switch {
	case next >= t.announced:
		t.stalls, t.stallAt = 0, time.Time{}
	case t.stallAt.IsZero():
		t.stallAt = now.Add(stallTick)
	case !now.Before(t.stallAt):
		t.stalls, t.stallAt = t.stalls+1, now.Add(stallTick)
	}
	return t.stalls >= stallTicks
}

// announce takes in a MAPSequenceNumber, and passes it on (A.9.16).
func (f *flow) announce(at wire.Position) {
	if at.Packet > f.inbound.announced {
		f.inbound.announced = at.Packet
		f.tell(at, at.Packet)
		f.touch()
	}
}

func (f *flow) here() mappdu.Extensions {
	return wire.Place{Leg: f.inbound.ack.Leg, Position: f.next}.Extensions()
}

func (f *flow) disableUnicast(now time.Time) {
	f.inbound.receiver.SetActive(true)
	f.inbound.link.sendUrgent(&mappdu.DisableUnicastRequest{Flow: f.key.ID(), Extensions: f.here()})
	f.setPath(now, byMulticast, "multicast is proven")
}

// enableUnicast asks for the rest of the flow over the connection (A.9.11).
func (f *flow) enableUnicast(now time.Time, reason string) {
	in := f.inbound
	if in.path != byMulticast {
		return
	}
	in.receiver.SetActive(false)
	f.report(now)
	in.link.sendUrgent(&mappdu.EnableUnicastRequest{Flow: f.key.ID(), Extensions: f.here()})
	f.setPath(now, returning, reason)
}

func (f *flow) fallBack(now time.Time, reason string) {
	in := f.inbound
	if now.Sub(in.since) >= stableAfter {
		in.holdDown = 0
	}
	in.holdDown = min(max(2*in.holdDown, minHoldDown), maxHoldDown)
	in.holdUntil = now.Add(in.holdDown)
	f.is.cfg.Counters.Fallbacks++
	f.enableUnicast(now, reason)
}

// unicastEnabled takes in a MAPEnableUnicastConfirm. One comes unasked before the
// end of a flow that has not been acknowledged.
func (f *flow) unicastEnabled(at wire.Position) error {
	in := f.inbound
	if at.Packet > f.next.Packet {
		return fmt.Errorf("unicast on channel %d resumes at packet %d, but %d is missing", f.key.Channel, at.Packet, f.next.Packet)
	}
	in.cursor = at.Packet
	if in.path == returning {
		in.path = byUnicast
		f.touch()
	}
	return nil
}

func (f *flow) setPath(now time.Time, p path, reason string) {
	in := f.inbound
	in.path, in.reason, in.since, in.stalls, in.stallAt = p, reason, now, 0, time.Time{}
	f.is.cfg.Log.Info("path changed", "path", p.String(), "reason", reason,
		"channel", f.key.Channel, "sender", f.key.Sender, "peer", in.link.cfg.Peer)
	f.touch()
}

func (p path) String() string {
	if p == byMulticast {
		return "multicast"
	}
	return "unicast"
}
