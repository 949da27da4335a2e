package island

import (
	"math"
	"time"

	"github.com/mapgw/mapgw/reliable"
)

// An ackTimer times the acknowledgements that a neighbour owes for one leg, or for control PDUs.
//
// A wait is not the neighbour's fault while it takes what was sent earlier, since queues
// keep their order. What was sent later says nothing, so a trickle on one leg cannot hide
// that another is stuck.
type ackTimer struct {
	moved bool // since the last tick
	since int  // the tick at which the wait began
	// Ticks are counted rather than time, so that a node that was itself held up does not
	// blame its neighbour.
	idle time.Duration
}

// tick accounts for one paceTick, in which the neighbour took data from as far back as tick served.
func (t *ackTimer) tick(now, served int, owed bool) {
	switch {
	case t.moved || !owed:
		*t = ackTimer{since: now}
	case t.since == 0:
		*t = ackTimer{since: now, idle: paceTick}
	case served <= t.since+1: // The wait began between those two ticks.
		t.idle = 0
	default:
		t.idle += paceTick
	}
}

// sendTimes says by which tick a leg's unacknowledged packets had been sent, oldest first.
type sendTimes []sendTime

type sendTime struct {
	tick int
	next reliable.Seq // the first packet that had not been sent
}

// advance records a tick. It returns when the oldest packet that was owed before it was sent.
func (all *sendTimes) advance(now int, acked, next reliable.Seq) (oldest int) {
	times := *all
	if len(times) == 0 || times[len(times)-1].next < next {
		times = append(times, sendTime{now, next})
	}
	oldest = times[0].tick
	for len(times) > 0 && times[0].next <= acked {
		times = times[1:]
	}
	*all = times
	return oldest
}

// tickTimers ends a tick for all the link's timers. It returns the longest wait, and whether
// any leg has moved.
func (p *pace) tickTimers(in intake) (idle time.Duration, moved bool) {
	l := p.link
	p.ticks++
	served := math.MaxInt
	for o := range l.owingLegs() {
		oldest := o.sendTimes.advance(p.ticks, o.acked, o.flow.log.next.Packet)
		if o.timer.moved {
			served = min(served, oldest)
			moved = true
		}
	}
	p.control.tick(p.ticks, served, l.owesControl())
	idle = p.control.idle
	for o := range l.owingLegs() {
		// It is this node that holds a priority back, while the connection takes others.
		heldHere := in.octets > 0 && l.outbox.passedOver[queueOf(o.flow.key.Priority)] > 0
		if o.timer.moved || !heldHere {
			o.timer.tick(p.ticks, served, o.unacknowledged())
		}
		idle = max(idle, o.timer.idle)
	}
	return idle, moved
}
