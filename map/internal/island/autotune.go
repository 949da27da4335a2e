package island

import (
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// A path is dead when packets are overdue and none has come for stallTicks
	// ticks. Ticks are counted rather than time, so that a node that was itself
	// held up does not blame the network.
	stallTick  = 40 * time.Millisecond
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

	holdDown
}

type holdDown struct {
	holdFor   time.Duration
	holdUntil time.Time
}

// proven reports whether the flow could leave unicast.
func (f *flow) proven(now time.Time) bool {
	in := f.inbound
	return in.group != nil && !in.group.disabled && !now.Before(in.holdUntil) && in.receiver.Proven(now)
}

// tune reads from the group and judges the path. It returns its next deadline.
func (f *flow) tune(now time.Time) time.Time {
	in := f.inbound
	if in.group == nil {
		return time.Time{}
	}
	if in.path == byUnicast && !f.forward && f.proven(now) {
		f.disableUnicast(now)
	}
	// On unicast the group is only listened to. If it were read, this node could
	// acknowledge faster than the connection drains, whose queue would then grow.
	var due time.Time
	if in.path == byMulticast {
		gapAt, err := f.read(now, in.receiver)
		switch {
		case err != nil:
			f.is.cfg.Counters.ForeignDatagrams++
			f.fallBack(now, fmt.Sprintf("a datagram was wrong: %v", err))
			// The receiver has moved past a packet that was not taken.
			in.receiver, in.lost = reliable.NewReceiver(f.streamTo(in.group.Group), f.next.Packet), 0
		case in.path != byMulticast:
		case in.receiver.Lossy():
			f.fallBack(now, "multicast loses too much")
		case in.stalled(now, f.next.Packet):
			f.fallBack(now, "multicast has stopped arriving")
		default:
			due = Earliest(gapAt, in.stallAt)
		}
	}
	return Earliest(due, f.report(now))
}

// stalled reports whether the path is dead. A fence, or a relay that is on unicast, may
// announce packets that the sender has yet to multicast; its heartbeats then show that
// the path is sound.
func (in *inbound) stalled(now time.Time, next reliable.Seq) bool {
	t := &in.tuning
	switch {
	case next >= t.announced:
		t.stalls, t.stallAt = 0, time.Time{}
	case t.stallAt.IsZero(), in.receiver.CaughtUp(t.stallAt.Add(-stallTick)):
		t.stalls, t.stallAt = 0, now.Add(stallTick)
	case !now.Before(t.stallAt):
		t.stalls, t.stallAt = t.stalls+1, now.Add(stallTick)
	}
	return t.stalls >= stallTicks
}

func (f *flow) here() mappdu.Extensions {
	return wire.Place{Leg: f.inbound.ack.Leg, Position: f.next}.Extensions()
}

func (f *flow) disableUnicast(now time.Time) {
	f.inbound.receiver.SetActive(true)
	f.inbound.link.Send(&mappdu.DisableUnicastRequest{Flow: f.key.ID(), Extensions: f.here()})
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
	in.link.Send(&mappdu.EnableUnicastRequest{Flow: f.key.ID(), Extensions: f.here()})
	f.setPath(now, returning, reason)
}

func (f *flow) fallBack(now time.Time, reason string) {
	in := f.inbound
	if now.Sub(in.since) >= stableAfter {
		in.holdFor = 0
	}
	in.holdFor = min(max(2*in.holdFor, minHoldDown), maxHoldDown)
	in.holdUntil = now.Add(in.holdFor)
	f.is.cfg.Counters.Fallbacks++
	in.link.counters.Fallbacks++
	f.enableUnicast(now, reason)
}

// unicastEnabled takes in a MAPEnableUnicastConfirm. One comes unasked before the
// unicast forward flag, before the end of a flow that has not been acknowledged,
// and wherever an unreliable flow comes back to the connection.
func (f *flow) unicastEnabled(now time.Time, at wire.Position) error {
	in := f.inbound
	if err := f.checkGap(at); err != nil {
		return err
	}
	f.skipTo(at)
	in.cursor = at.Packet
	if in.path == returning {
		f.settle(now)
	}
	return nil
}

// settle completes a return to unicast.
func (f *flow) settle(now time.Time) {
	f.inbound.path = byUnicast
	f.touch()
	if g := f.inbound.group; g != nil {
		g.recheck(now)
	}
}

// noteFlag takes in a packet's unicast forward flag (A.8.5).
func (f *flow) noteFlag(now time.Time, p *mappdu.Data) {
	if f.forward || !p.Descriptor.Value.UnicastForward {
		return
	}
	in := f.inbound
	f.forward = true
	if in.path == byMulticast {
		in.receiver.SetActive(false)
		f.setPath(now, byUnicast, "the sender has given up on multicast")
	}
	f.settle(now)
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
