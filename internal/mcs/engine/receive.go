package engine

import (
	"context"
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
)

// batchCost bounds a batch, because a user that is busy with one looks stalled, and
// takes no message of a higher priority.
const batchCost = 64 << 10

func (a *Attachment) postRelease() {
	a.domain.Post(func(time.Time) { a.mailbox.release(a.mailbox.allowance()) })
}

// Receive returns the next delivery of the highest priority that has one, whose Data
// is the caller's. After the attachment's end it returns what had arrived, and then
// the cause.
func (a *Attachment) Receive(ctx context.Context) (Delivery, error) {
	var one [1]Delivery
	_, err := a.receive(ctx, one[:0], 0)
	return one[0], err
}

// ReceiveBatch is Receive for a run of messages, or else one other delivery. It uses
// the memory of spent, which is its last result, and of their Data, again.
func (a *Attachment) ReceiveBatch(ctx context.Context, spent []Delivery) ([]Delivery, error) {
	a.mailbox.mu.Lock()
	for i := range spent {
		spent[i].slab.Release()
		recycle(spent[i].Data)
	}
	a.mailbox.mu.Unlock()
	clear(spent)
	return a.receive(ctx, spent[:0], batchCost)
}

// receive appends one delivery to dst, and further messages up to a total cost.
func (a *Attachment) receive(ctx context.Context, dst []Delivery, most int64) ([]Delivery, error) {
	m := &a.mailbox
	woken := false
	for {
		if err := ctx.Err(); err != nil {
			if woken {
				signal(m.ready) // the wake-up may have been another receiver's
			}
			return dst, err
		}
		ended := a.Err()
		m.mu.Lock()
		if rq := m.next(); rq != nil {
			dst = m.take(dst, rq, most, a.segment)
			release := !m.releasing && rq.due(m.allowance())
			m.releasing = m.releasing || release
			more := woken && m.next() != nil
			m.mu.Unlock()
			if more {
				signal(m.ready)
			}
			if release {
				a.postRelease()
			}
			return dst, nil
		}
		discarding := m.discarding
		m.mu.Unlock()
		if discarding {
			signal(m.ready)
			return dst, ErrClosed
		}
		if ended != nil {
			return dst, ended
		}
		select {
		case <-m.ready:
		case <-a.done:
		case <-ctx.Done():
		}
		woken = true
	}
}

// Ready reports whether Receive would return at once.
func (a *Attachment) Ready() bool {
	m := &a.mailbox
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.next() != nil || m.discarding || a.Err() != nil
}

// Expect makes room in the mailbox until the returned function is called, so
// that an answer can get past unread messages.
func (a *Attachment) Expect() (done func()) {
	a.mailbox.waiters.Add(1)
	if holding, _ := a.mailbox.progress(); holding {
		a.postRelease()
	}
	return func() { a.mailbox.waiters.Add(-1) }
}

// Discard drops all that the user has not received, now and from now on.
func (a *Attachment) Discard() {
	m := &a.mailbox
	m.mu.Lock()
	m.discarding = true
	for i := range m.receiveQueues {
		rq := &m.receiveQueues[i]
		rq.queue = ring.Queue[Delivery]{}
		rq.taken = rq.put
	}
	m.mu.Unlock()
	signal(m.ready)
	a.postRelease()
}
