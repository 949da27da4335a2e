package engine

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A lane copies messages into an arena. That grows, by these limits, to hold a batch,
// and is used again.
const (
	minArena = 4 << 10
	maxArena = 1 << 20
)

// A lane is a user's output at one priority. The first PDU into an empty lane
// posts its submission, and all that follow before the domain gets to it join
// the same batch: an idle sender waits for nothing, and a busy one batches.
type lane struct {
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
	// While draining, the lane accepts only flushes; once stopped, nothing.
	draining, stopped bool

	// These belong to the domain's goroutine.
	spare      []mcspdu.Data
	spareArena []byte
}

func (l *lane) init(b *budget) {
	l.turn, l.quota = make(chan struct{}, 1), newQuota(b)
}

func (a *Attachment) takeTurn(ctx context.Context, l *lane) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case l.turn <- struct{}{}:
		return nil
	default:
	}
	select {
	case l.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
	case <-a.done:
	}
	return a.interrupted(ctx)
}

func (l *lane) endTurn() { <-l.turn }

// Send queues a copy of message.UserData, in as many segments as it needs
// (11.32). It blocks on back-pressure. If it fails part-way, the last segment
// is never sent, so no receiver sees the message.
func (a *Attachment) Send(ctx context.Context, message mcspdu.Data) error {
	return a.send(ctx, message, nil)
}

func (a *Attachment) send(ctx context.Context, p mcspdu.Data, echo chan struct{}) error {
	l := &a.lanes[p.Priority]
	if err := a.takeTurn(ctx, l); err != nil {
		return err
	}
	defer l.endTurn()
	rest := p.UserData
	p.Initiator, p.Begin = a.id, true
	if len(rest) > a.segment {
		p.Extra = &mcspdu.DataExtra{TotalDataSize: int64(len(rest)), HasTotalDataSize: true}
	}
	for !p.End {
		if l.quota.wait(ctx, a.done) == 0 {
			return a.interrupted(ctx)
		}
		n := min(len(rest), a.segment)
		p.UserData, rest = rest[:n], rest[n:]
		p.End = len(rest) == 0
		if err := a.enqueue(l, p, echo); err != nil {
			return err
		}
		p.Begin, p.Extra = false, nil
	}
	return nil
}

func (a *Attachment) enqueue(l *lane, p mcspdu.Data, echo chan struct{}) error {
	if err := a.Err(); err != nil {
		return err
	}
	l.mu.Lock()
	if l.stopped || l.draining && echo == nil {
		l.mu.Unlock()
		if err := a.Err(); err != nil {
			return err
		}
		return ErrClosed
	}
	if n := len(p.UserData); n > cap(l.arena)-len(l.arena) {
		l.arena = make([]byte, 0, max(n, min(2*cap(l.arena), maxArena), minArena))
	}
	start := len(l.arena)
	l.arena = append(l.arena, p.UserData...)
	p.UserData = l.arena[start:len(l.arena):len(l.arena)]
	first := len(l.pending) == 0
	l.pending = append(l.pending, p)
	if a.looksLikeFlush(&p) {
		l.echoes = append(l.echoes, echo)
	}
	if p.End && echo == nil {
		l.sent++
	}
	cost := len(p.UserData) + pduOverhead
	l.cost += cost
	l.quota.charge(cost)
	full := l.cost >= maxWrite
	l.mu.Unlock()
	if first {
		a.domain.Post(l.submit)
	}
	if full {
		runtime.Gosched() // The domain may be waiting for this thread, and a larger batch outgrows the caches.
	}
	return nil
}

// submit gives the machine all that a lane holds.
func (a *Attachment) submit(priority mcspdu.Priority) {
	l := &a.lanes[priority]
	l.mu.Lock()
	batch, arena, echoes, cost := l.pending, l.arena, l.echoes, l.cost
	l.pending, l.arena, l.echoes, l.cost = l.spare, l.spareArena, nil, 0
	l.mu.Unlock()
	for _, echo := range echoes {
		a.echoes[priority].push(echo)
	}
	if len(batch) > 0 {
		hold := &l.quota.loan(cost).Hold
		if a.cause == nil {
			a.domain.machine.Data(a.link, batch, hold)
		}
		hold.Release()
	}
	clear(batch)
	l.spare, l.spareArena = batch[:0], arena[:0]
}

func (a *Attachment) submitAll() {
	for i := range a.lanes {
		a.submit(mcspdu.Priority(i))
	}
}

// stopSending submits what Send has accepted, and makes it accept no more.
func (a *Attachment) stopSending() {
	for i := range a.lanes {
		l := &a.lanes[i]
		l.mu.Lock()
		l.stopped = true
		l.mu.Unlock()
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
	if q.len() == 0 || !a.looksLikeFlush(p) {
		return false
	}
	echo := q.pop()
	if echo != nil {
		close(echo)
	}
	return echo != nil
}

// Flush waits until all that Send has accepted has reached the top provider, or
// turned downward on the way. MCS acknowledges no data, but it keeps each
// priority in order (13.1), so a uniform message to oneself comes back only
// after everything before it has gone through.
func (a *Attachment) Flush(ctx context.Context) error {
	var echoes [numPriorities]chan struct{}
	var marks [numPriorities]uint64
	defer a.Expect()()
	for i := range a.lanes {
		l := &a.lanes[i]
		l.mu.Lock()
		marks[i] = l.sent
		clean := l.sent == l.flushed
		l.mu.Unlock()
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
		l := &a.lanes[i]
		l.mu.Lock()
		l.flushed = max(l.flushed, marks[i])
		l.mu.Unlock()
	}
	return nil
}

// Drain is a Flush after which Send accepts nothing, so that no message can slip
// in between it and a Detach.
func (a *Attachment) Drain(ctx context.Context) error {
	for i := range a.lanes {
		l := &a.lanes[i]
		l.mu.Lock()
		l.draining = true
		l.mu.Unlock()
	}
	return a.Flush(ctx)
}

// HasSent reports whether Send has ever accepted a message.
func (a *Attachment) HasSent() bool {
	for i := range a.lanes {
		l := &a.lanes[i]
		l.mu.Lock()
		sent := l.sent
		l.mu.Unlock()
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
