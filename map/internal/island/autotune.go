package island

import (
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// A path is dead when packets are overdue and none has come for deadTicks
	// ticks. Ticks are counted rather than time, so that a node that was itself
	// held up does not blame the network.
	deadTick  = 40 * time.Millisecond
	deadTicks = 4
	// While other packets still come, the overdue ones may be behind them in a port's queue.
	// Such a path gets queuedTicks, which leaves the sender time to warn of it.
	queuedTicks = 25
)

// A path is how a node has asked for a flow.
type path uint8

const (
	byUnicast path = iota
	byMulticast
	returning // to unicast; the MAPEnableUnicastConfirm has not come yet
)

// tuning is the state of an inLeg's self-tuning (A.8.4).
type tuning struct {
	path   path
	reason string // for the path
	since  time.Time

	announced  reliable.Seq // the sender has sent this much
	deadCount  int          // ticks in which nothing overdue has come
	deadFor    reliable.Seq // the packet that they are counted for
	deadTickAt time.Time    // when the next is counted

	traffic  traffic
	holdDown holdDown // for loss; that for rate is the island's
	flood    floodCheck
	tested   progress // at the end of that hold-down's last test
}

// proven reports whether the leg could leave unicast.
func (in *inLeg) proven(now time.Time) bool {
	held := in.holdDown.holds(now) || in.rateHoldDown(now).holds(now)
	if in.group == nil || in.group.disabled || held {
		return false
	}
	heard := now.Sub(in.receiver.Heard()) < directLife
	return in.receiver.Proven(now) || (heard && in.bearsFlood(now))
}

// absentUntil returns when to look again at a leg that is to stay out of its group, or the
// zero time.
func (in *inLeg) absentUntil(now time.Time) time.Time {
	return deadline.Earliest(in.holdDown.absentUntil(now), in.rateHoldDown(now).absentUntil(now), in.floodCheckDue())
}

// tune reads from the group and judges the path. It returns its next deadline.
func (in *inLeg) tune(now time.Time) time.Time {
	if in.group == nil {
		return time.Time{}
	}
	in.followHoldDowns(now)
	if in.path == byUnicast && !in.flow.forward && in.proven(now) {
		in.disableUnicast(now, "multicast is proven")
	}
	// On unicast the group is only listened to. If it were read, this node could
	// acknowledge faster than the connection drains, whose queue would then grow.
	var due time.Time
	if in.path == byMulticast && !in.ack.Probing {
		gapAt, err := in.read(now, in.receiver)
		switch {
		case err != nil:
			in.flow.is.cfg.Counters.ForeignDatagrams++
			in.fallBack(now, fmt.Sprintf("a datagram was wrong: %v", err))
			in.newReceiver() // The old one has moved past a packet that was not taken.
		case in.path != byMulticast:
		case in.lossy(now):
			in.leaveLossyGroup(now)
		default:
			in.countDeadTicks(now)
			if in.pathDead(now) {
				in.fallBack(now, "multicast has stopped arriving")
			} else {
				due = deadline.Earliest(gapAt, in.deadTickAt)
			}
		}
	}
	return deadline.Earliest(due, in.report(now), in.absentUntil(now))
}

const lossyReason = "multicast loses too much"

// followHoldDowns judges the tests of a path that was overrun. It keeps the leg on unicast,
// and out of the group, while they say so.
func (in *inLeg) followHoldDowns(now time.Time) {
	is := in.flow.is
	is.judgeRate(now)
	in.judgeLossTest(now)
	slow := in.rateHoldDown(now).overrun
	switch {
	case slow && in.path == byMulticast:
		in.countFallback()
		in.enableUnicast(now, is.slow.reason)
	case slow:
		in.reason = is.slow.reason
	case in.path != byMulticast && !in.holdDown.overrun && in.lossy(now):
		in.reason = lossyReason
		in.holdDown.overrun = true
		in.holdDown.extend(now)
	}
	if absent := !in.absentUntil(now).IsZero(); absent != in.absent {
		in.listen(now, in.group)
	}
}

// countDeadTicks counts the ticks in a row in which overdue packets have not come. A fence,
// or a relay that is on unicast, may announce packets that the sender has yet to multicast;
// its heartbeats then show that the path is sound.
func (in *inLeg) countDeadTicks(now time.Time) {
	switch {
	case in.next.Packet >= in.expected():
		in.deadCount = 0
		in.deadTickAt = time.Time{}
	case in.deadTickAt.IsZero(), in.receiver.CaughtUp(in.deadTickAt.Add(-deadTick)), in.queued(now):
		in.deadCount = 0
		in.deadTickAt = now.Add(deadTick)
	case !now.Before(in.deadTickAt):
		in.deadCount++
		in.deadTickAt = now.Add(deadTick)
	}
}

func (in *inLeg) pathDead(now time.Time) bool {
	if now.Sub(in.receiver.Heard()) < deadTicks*deadTick {
		return in.deadCount >= queuedTicks
	}
	return in.deadCount >= deadTicks
}

func (in *inLeg) place() mappdu.Extensions {
	return wire.Place{Leg: in.leg, Position: in.next}.Extensions()
}

// disableUnicast makes the leg rely on the group (A.9.10).
func (in *inLeg) disableUnicast(now time.Time, reason string) {
	in.receiver.SetActive(true)
	in.link.Send(&mappdu.DisableUnicastRequest{Flow: in.flow.key.ID(), Extensions: in.place()})
	in.setPath(now, byMulticast, reason)
}

// enableUnicast asks for the rest of the flow over the connection (A.9.11).
func (in *inLeg) enableUnicast(now time.Time, reason string) {
	if in.path != byMulticast {
		return
	}
	in.receiver.SetActive(false)
	in.report(now)
	in.link.Send(&mappdu.EnableUnicastRequest{Flow: in.flow.key.ID(), Extensions: in.place()})
	in.setPath(now, returning, reason)
}

// fallBack goes back to unicast because the path has failed, and stays there for a while.
func (in *inLeg) fallBack(now time.Time, reason string) {
	if now.Sub(in.since) >= stableAfter {
		in.holdDown.length = 0
	}
	in.holdDown.extend(now)
	in.countFallback()
	in.enableUnicast(now, reason)
}

func (in *inLeg) countFallback() {
	in.flow.is.cfg.Counters.Fallbacks++
	in.link.counters.Fallbacks++
}

// unicastEnabled takes in a MAPEnableUnicastConfirm (A.9.12). One comes unasked before the
// unicast forward flag, before the end of a flow that has not been acknowledged,
// and wherever an unreliable flow comes back to the connection.
func (in *inLeg) unicastEnabled(now time.Time, at wire.Position) error {
	if err := in.checkGap(at.Packet); err != nil {
		return err
	}
	in.giveUpTo(at.Packet)
	in.cursor = at.Packet
	if in.path == returning {
		in.completeReturn(now)
	}
	return nil
}

// completeReturn completes a return to unicast.
func (in *inLeg) completeReturn(now time.Time) {
	in.path = byUnicast
	in.flow.touch()
	if in.group != nil {
		in.group.recheck(now)
	}
}

// noteForward takes in a packet's unicast forward flag (A.8.5).
func (in *inLeg) noteForward(now time.Time, p *mappdu.Data) {
	if in.flow.forward || !p.Descriptor.Value.UnicastForward {
		return
	}
	in.flow.forward = true
	if in.path == byMulticast {
		in.receiver.SetActive(false)
		in.setPath(now, byUnicast, "the sender has given up on multicast")
	}
	in.completeReturn(now)
}

func (in *inLeg) setPath(now time.Time, p path, reason string) {
	f := in.flow
	in.path = p
	in.reason = reason
	in.since = now
	in.deadCount = 0
	in.deadTickAt = time.Time{}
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
