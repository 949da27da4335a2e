package engine

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/memory/buffer"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// How much may wait unread at each priority before the senders are held back.
const (
	mailboxSize = 256 << 10
	// waitingSize applies while the user waits for an answer, which may be in a
	// socket behind messages that it is not reading just now.
	waitingSize = 16 << 20
	unlimited   = math.MaxInt64 / 2
)

// A Delivery is a whole message, a message that was too large, or a control PDU.
type Delivery struct {
	Data                []byte
	Sender              mcspdu.UserID
	Channel             mcspdu.ChannelID
	Priority            mcspdu.Priority
	Uniform, Unreliable bool
	uncharged           bool // it counts towards maxUncharged

	// Excess is set for a message that was too large to reassemble.
	Excess  *Excess
	Control mcspdu.PDU

	slab *buffer.Shared // that Data was cut from, if it was
}

// IsMessage reports whether d is a whole message.
func (d *Delivery) IsMessage() bool { return d.Excess == nil && d.Control == nil }

func (d *Delivery) cost() int64 { return int64(len(d.Data)) + 2*pduOverhead }

// A mailbox holds what a user has yet to receive. It acts as a socket buffer
// does: once a priority's share is full, arrivals keep their sources' credit
// until the user has caught up.
type mailbox struct {
	ready   chan struct{}
	waiters atomic.Int32 // see waitingSize

	mu            sync.Mutex
	receiveQueues [mcspdu.NumPriorities]receiveQueue
	pdus          int64 // delivered so far, in units that 13.3 counts
	uncharged     int64 // the cost of such deliveries
	releasing     bool  // a release has been posted
	discarding    bool
}

// A receiveQueue is the part of a mailbox for one priority.
type receiveQueue struct {
	queue      ring.Queue[Delivery]
	put, taken int64 // running totals of cost
	lastEnd    int64 // put, as of the latest indication that tells of an end
	holds      ring.Queue[heldCredit]
}

type heldCredit struct {
	hold *credit.Hold
	at   int64 // the receiveQueue's total when the hold was retained
}

// due reports whether the oldest hold may go.
func (rq *receiveQueue) due(allowance int64) bool {
	return rq.holds.Len() > 0 && rq.holds.At(0).at-rq.taken <= allowance
}

func (m *mailbox) allowance() int64 {
	if m.waiters.Load() > 0 {
		return waitingSize
	}
	return mailboxSize
}

// hold retains h if the receiveQueue is full, and reports that. The caller holds mu.
func (m *mailbox) hold(p mcspdu.Priority, h *credit.Hold) bool {
	rq := &m.receiveQueues[p]
	if rq.put-rq.taken <= m.allowance() {
		return false
	}
	rq.holds.Push(heldCredit{h.Retain(), rq.put})
	return true
}

// putControl queues an indication at top priority (13.1), or, if it tells of
// an end, after all messages that came before it. An admission may undo an end,
// and so never passes one. It reports whether h was retained, and whether the mailbox is
// past maxUncharged.
func (m *mailbox) putControl(p mcspdu.PDU, after bool, h *credit.Hold) (held, piledUp bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.discarding {
		return false, false
	}
	priority := mcspdu.PriorityTop
	_, admission := p.(*mcspdu.ChannelAdmitIndication)
	for i := range m.receiveQueues {
		rq := &m.receiveQueues[i]
		followsMessages := after && rq.queue.Len() > 0
		followsEnd := admission && rq.lastEnd > rq.taken
		if followsMessages || followsEnd {
			priority = mcspdu.Priority(i)
		}
	}
	rq := &m.receiveQueues[priority]
	d := Delivery{Control: p, uncharged: uncharged(p, h)}
	if d.uncharged {
		m.uncharged += d.cost()
	}
	piledUp = m.uncharged > maxUncharged
	rq.queue.Push(d)
	rq.put += d.cost()
	if after {
		rq.lastEnd = rq.put
	}
	signal(m.ready)
	if priority != mcspdu.PriorityTop && rq.put-rq.taken <= 2*waitingSize {
		return false, piledUp // a backlog at a low priority must not hold control PDUs back
	}
	return m.hold(priority, h), piledUp
}

// release returns the credit that is due. It runs on the domain's goroutine.
func (m *mailbox) release(allowance int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.releasing = false
	for i := range m.receiveQueues {
		rq := &m.receiveQueues[i]
		for rq.due(allowance) {
			rq.holds.Pop().hold.Release()
		}
		rq.holds.Trim()
	}
}

// progress reports whether senders are being held back, and the PDUs delivered.
func (m *mailbox) progress() (holding bool, pdus int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i := range m.receiveQueues {
		holding = holding || m.receiveQueues[i].holds.Len() > 0
	}
	return holding, m.pdus
}

// totals returns the cost of all that has been put in, and of all that has been taken.
func (m *mailbox) totals() (put, taken int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i := range m.receiveQueues {
		put += m.receiveQueues[i].put
		taken += m.receiveQueues[i].taken
	}
	return put, taken
}

func (m *mailbox) next() *receiveQueue {
	for i := range m.receiveQueues {
		if rq := &m.receiveQueues[i]; rq.queue.Len() > 0 {
			return rq
		}
	}
	return nil
}

// take moves deliveries from rq to dst, as [Attachment.receive] says. The caller holds mu.
func (m *mailbox) take(dst []Delivery, rq *receiveQueue, most int64, segment int) []Delivery {
	n := 0
	var cost int64
	for n < rq.queue.Len() {
		d := rq.queue.At(n)
		fits := d.IsMessage() && cost+d.cost() <= most
		if n > 0 && !fits {
			break
		}
		n++
		cost += d.cost()
		if d.uncharged {
			m.uncharged -= d.cost()
		}
		m.pdus++
		if len(d.Data) > segment {
			m.pdus += int64((len(d.Data) - 1) / segment)
		}
		if !d.IsMessage() {
			break // anything but a message goes alone
		}
	}
	dst = rq.queue.PopInto(dst, n)
	rq.queue.Trim()
	rq.taken += cost
	return dst
}
