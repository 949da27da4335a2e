package live

import (
	"math"

	"github.com/mapgw/mapgw/internal/mcs/stream"
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/mcs"
)

const (
	// maxUnread bounds the live messages that wait for Receive. The oldest make way.
	maxUnread = 16 << 20
	// maxUnreadOthers bounds the other events. At that size the client is read no further.
	maxUnreadOthers = 4 << 20
	// eventOverhead is counted for each event on top of its data.
	eventOverhead = 128
)

// An inbox holds the events that wait for Receive. Live data has a queue of its own, so that
// its oldest can be dropped; the order of arrival is kept by numbering both.
type inbox struct {
	live   ring.Queue[queued]
	others ring.Queue[queued]
	// overflow has a gap for each stream that has lost messages from the head of live.
	overflow []queued

	arrivals             uint64
	liveCost, othersCost int
	dropped              uint64
}

// queued is an event, or else an error for Receive.
type queued struct {
	event   Event
	err     error
	cost    int
	arrival uint64
}

func (b *inbox) putLive(d stream.Delivery) {
	id, sender := StreamID(d.Stream), mcs.UserID(d.Sender)
	q := queued{cost: len(d.Data) + eventOverhead, arrival: b.arrive()}
	if d.Lost > 0 {
		lost := min(d.Lost, math.MaxInt32)
		q.event = &Gap{Stream: id, Sender: sender, Messages: int(lost)}
		b.dropped += lost
	} else {
		q.event = &Message{Stream: id, Sender: sender, Data: d.Data}
	}
	b.live.Push(q)
	b.liveCost += q.cost
	for b.liveCost > maxUnread {
		b.dropOldest()
	}
}

func (b *inbox) arrive() uint64 {
	b.arrivals++
	return b.arrivals
}

func (b *inbox) dropOldest() {
	q := b.live.Pop()
	b.liveCost -= q.cost
	gap, isGap := q.event.(*Gap)
	if !isGap {
		m := q.event.(*Message)
		gap = &Gap{Stream: m.Stream, Sender: m.Sender, Messages: 1}
		b.dropped++
	}
	for _, earlier := range b.overflow {
		if same := earlier.event.(*Gap); same.Stream == gap.Stream {
			same.Messages += gap.Messages
			return
		}
	}
	b.overflow = append(b.overflow, queued{event: gap, arrival: q.arrival})
	b.othersCost += eventOverhead // Nothing else bounds these.
}

func (b *inbox) putOther(e mcs.Event) {
	q := queued{event: &Other{e}, cost: eventOverhead, arrival: b.arrive()}
	if m, ok := e.(*mcs.Message); ok {
		q.cost += len(m.Data)
	}
	b.others.Push(q)
	b.othersCost += q.cost
}

func (b *inbox) putError(err error) {
	b.others.Push(queued{err: err, cost: eventOverhead, arrival: b.arrive()})
	b.othersCost += eventOverhead
}

func (b *inbox) full() bool { return b.othersCost >= maxUnreadOthers }

// take returns the oldest event, if there is one.
func (b *inbox) take() (q queued, ok bool) {
	oldestLive := uint64(math.MaxUint64)
	switch {
	case len(b.overflow) > 0:
		oldestLive = b.overflow[0].arrival
	case b.live.Len() > 0:
		oldestLive = b.live.At(0).arrival
	}
	switch {
	case b.others.Len() > 0 && b.others.At(0).arrival < oldestLive:
		q = b.others.Pop()
		b.othersCost -= q.cost
	case len(b.overflow) > 0:
		q = b.overflow[0]
		b.overflow = b.overflow[1:]
		b.othersCost -= eventOverhead
	case b.live.Len() > 0:
		q = b.live.Pop()
		b.liveCost -= q.cost
	default:
		return q, false
	}
	return q, true
}
