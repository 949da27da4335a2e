package engine

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// A sendQueue copies messages into an arena. That grows, by these limits, to hold a batch,
// and is used again.
const (
	minArena = 4 << 10
	maxArena = 1 << 20
)

// A sendQueue is a user's output at one priority. The first PDU into an empty sendQueue
// posts its submission, and all that follow before the domain gets to it join
// the same batch: an idle sender waits for nothing, and a busy one batches.
type sendQueue struct {
	turn   chan struct{} // held for a whole message, so that segments never mix
	quota  *quota
	submit func(time.Time) // made once, to spare each batch an allocation

	mu      sync.Mutex
	pending []mcspdu.Data
	echoes  []chan struct{} // one for each of pending that looks like a flush
	cost    int
	arena   []byte // holds the latest of pending's data
	sent    uint64 // messages accepted
	flushed uint64 // of those, how many a Flush has seen through
	// While draining, the sendQueue accepts only flushes; once stopped, nothing.
	draining, stopped bool

	// These belong to the domain's goroutine.
	spare      []mcspdu.Data
	spareArena []byte
}

func (sq *sendQueue) init(pool *quotaPool) {
	sq.turn = make(chan struct{}, 1)
	sq.quota = newQuota(pool)
}

func (a *Attachment) takeTurn(ctx context.Context, sq *sendQueue) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case sq.turn <- struct{}{}:
		return nil
	default:
	}
	select {
	case sq.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
	case <-a.done:
	}
	return a.interrupted(ctx)
}

func (sq *sendQueue) endTurn() { <-sq.turn }

// Send queues a copy of message.UserData, in as many segments as it needs
// (11.32). It blocks on back-pressure. If it fails part-way, the last segment
// is never sent, so no receiver sees the message.
func (a *Attachment) Send(ctx context.Context, message mcspdu.Data) error {
	return a.send(ctx, message, nil)
}

func (a *Attachment) send(ctx context.Context, p mcspdu.Data, echo chan struct{}) error {
	sq := &a.sendQueues[p.Priority]
	if err := a.takeTurn(ctx, sq); err != nil {
		return err
	}
	defer sq.endTurn()
	rest := p.UserData
	p.Initiator = a.id
	p.Begin = true
	if len(rest) > a.segment {
		p.Extra = &mcspdu.DataExtra{TotalDataSize: int64(len(rest)), HasTotalDataSize: true}
	}
	for !p.End {
		if sq.quota.wait(ctx, a.done) == 0 {
			return a.interrupted(ctx)
		}
		n := min(len(rest), a.segment)
		p.UserData = rest[:n]
		rest = rest[n:]
		p.End = len(rest) == 0
		if err := a.enqueue(sq, p, echo); err != nil {
			return err
		}
		p.Begin = false
		p.Extra = nil
	}
	return nil
}

func (a *Attachment) enqueue(sq *sendQueue, p mcspdu.Data, echo chan struct{}) error {
	if err := a.Err(); err != nil {
		return err
	}
	sq.mu.Lock()
	refusedByDrain := sq.draining && echo == nil
	if sq.stopped || refusedByDrain {
		sq.mu.Unlock()
		if err := a.Err(); err != nil {
			return err
		}
		return ErrClosed
	}
	if n := len(p.UserData); n > cap(sq.arena)-len(sq.arena) {
		sq.arena = make([]byte, 0, max(n, min(2*cap(sq.arena), maxArena), minArena))
	}
	start := len(sq.arena)
	sq.arena = append(sq.arena, p.UserData...)
	p.UserData = sq.arena[start:len(sq.arena):len(sq.arena)]
	first := len(sq.pending) == 0
	sq.pending = append(sq.pending, p)
	if a.looksLikeFlush(&p) {
		sq.echoes = append(sq.echoes, echo)
	}
	if p.End && echo == nil {
		sq.sent++
	}
	cost := len(p.UserData) + pduOverhead
	sq.cost += cost
	sq.quota.charge(cost)
	full := sq.cost >= maxWrite
	sq.mu.Unlock()
	if first {
		a.domain.Post(sq.submit)
	}
	if full {
		runtime.Gosched() // The domain may be waiting for this thread, and a larger batch outgrows the caches.
	}
	return nil
}

// submit gives the machine all that a sendQueue holds.
func (a *Attachment) submit(priority mcspdu.Priority) {
	sq := &a.sendQueues[priority]
	sq.mu.Lock()
	batch := sq.pending
	arena := sq.arena
	echoes := sq.echoes
	cost := sq.cost
	sq.pending = sq.spare
	sq.arena = sq.spareArena
	sq.echoes = nil
	sq.cost = 0
	sq.mu.Unlock()
	for _, echo := range echoes {
		a.echoes[priority].Push(echo)
	}
	if len(batch) > 0 {
		hold := &sq.quota.newHold(cost).Hold
		if a.cause == nil {
			a.domain.machine.Data(a.link, batch, hold)
		}
		hold.Release()
	}
	clear(batch)
	sq.spare = batch[:0]
	sq.spareArena = arena[:0]
}

func (a *Attachment) submitAll() {
	for i := range a.sendQueues {
		a.submit(mcspdu.Priority(i))
	}
}

// stopSending submits what Send has accepted, and makes it accept no more.
func (a *Attachment) stopSending() {
	for i := range a.sendQueues {
		sq := &a.sendQueues[i]
		sq.mu.Lock()
		sq.stopped = true
		sq.mu.Unlock()
	}
	a.submitAll()
	a.mailbox.waiters.Add(1) // for good: the close is waiting for the last input
	a.mailbox.release(a.mailbox.allowance())
}

func (a *Attachment) looksLikeFlush(p *mcspdu.Data) bool {
	return p.Uniform && len(p.UserData) == 0 && p.Begin && p.End && !p.Unreliable &&
		p.Initiator == a.id && p.Channel == mcspdu.ChannelID(a.id)
}

// echoed reports whether p is the echo that a Flush waits for.
func (a *Attachment) echoed(p *mcspdu.Data) bool {
	q := &a.echoes[p.Priority]
	if q.Len() == 0 || !a.looksLikeFlush(p) {
		return false
	}
	echo := q.Pop()
	q.Trim()
	if echo != nil {
		if p.Extra != nil {
			_, inDoubt := p.Extra.Find(partner.KeyInDoubt)
			a.inDoubt.CompareAndSwap(false, inDoubt)
		}
		close(echo)
	}
	return echo != nil
}

// Flush waits until all that Send has accepted has reached the top provider, or
// turned downward on the way. MCS acknowledges no data, but it keeps each
// priority in order (13.1), so a uniform message to oneself comes back only
// after everything before it has gone through. A partner that this message
// passes also holds it until every partner has that data.
func (a *Attachment) Flush(ctx context.Context) error {
	var echoes [mcspdu.NumPriorities]chan struct{}
	var marks [mcspdu.NumPriorities]uint64
	defer a.Expect()()
	for i := range a.sendQueues {
		sq := &a.sendQueues[i]
		sq.mu.Lock()
		marks[i] = sq.sent
		clean := sq.sent == sq.flushed
		sq.mu.Unlock()
		if clean {
			continue
		}
		echoes[i] = make(chan struct{})
		probe := mcspdu.Data{Uniform: true, Channel: mcspdu.ChannelID(a.id), Priority: mcspdu.Priority(i)}
		if err := a.send(ctx, probe, echoes[i]); err != nil {
			return err
		}
	}
	for i, echo := range echoes {
		if echo == nil {
			continue
		}
		if _, err := Await(ctx, a, echo); err != nil {
			return err
		}
		sq := &a.sendQueues[i]
		sq.mu.Lock()
		sq.flushed = max(sq.flushed, marks[i])
		sq.mu.Unlock()
	}
	if a.inDoubt.Swap(false) {
		a.wasInDoubt.Store(true)
		return errParted
	}
	return nil
}

var errParted = errors.New("this gateway was parted from others while messages were on their way")

// Drain is a Flush after which Send accepts nothing, so that no message can slip
// in between it and a Detach.
func (a *Attachment) Drain(ctx context.Context) error {
	for i := range a.sendQueues {
		sq := &a.sendQueues[i]
		sq.mu.Lock()
		sq.draining = true
		sq.mu.Unlock()
	}
	if err := a.Flush(ctx); err != nil || !a.wasInDoubt.Load() {
		return err
	}
	return errParted
}

// HasSent reports whether Send has ever accepted a message.
func (a *Attachment) HasSent() bool {
	for i := range a.sendQueues {
		sq := &a.sendQueues[i]
		sq.mu.Lock()
		sent := sq.sent
		sq.mu.Unlock()
		if sent > 0 {
			return true
		}
	}
	return false
}

// Await waits for an answer to a's user. One that has come counts, even if the
// attachment has ended since.
func Await[T any](ctx context.Context, a *Attachment, answer <-chan T) (v T, err error) {
	select {
	case v = <-answer:
		return v, nil
	case <-ctx.Done():
	case <-a.done:
	}
	select {
	case v = <-answer:
		return v, nil
	default:
		return v, a.interrupted(ctx)
	}
}
