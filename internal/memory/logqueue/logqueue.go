// Package logqueue keeps whoever logs from waiting for whoever reads the log.
//
// A record is formatted after the call that logged it has returned, so a value in it
// must never change.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
)

const (
	// maxWaiting bounds the records that wait. Further ones are dropped.
	maxWaiting = 4096
	// flushTime bounds Flush.
	flushTime = time.Second
)

// A Prompt handler never waits for the outside.
type Prompt interface {
	slog.Handler
	// Flush waits for the records that have been handled to be written, for a second at most.
	Flush()
}

// Shield returns a logger whose handler is [Prompt]. A nil logger discards everything.
func Shield(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(New(slog.DiscardHandler))
	}
	if _, ok := log.Handler().(Prompt); ok {
		return log
	}
	return slog.New(New(log.Handler()))
}

// Flush is [Prompt.Flush] for a logger from [Shield].
func Flush(log *slog.Logger) { log.Handler().(Prompt).Flush() }

// A Handler passes records on in order, from a goroutine that lives while any wait.
type Handler struct {
	next slog.Handler
	*queue
}

// A queue is shared by a Handler and those that are derived from it.
type queue struct {
	root slog.Handler // gets the notice of a gap

	mu       sync.Mutex
	waiting  ring.Queue[entry]
	emptied  chan struct{} // nil while no goroutine writes
	moved    time.Time     // when that goroutine began, or last took an entry
	lost     uint64
	lastLoss time.Time
}

type entry struct {
	to     slog.Handler
	record slog.Record
	gap    uint64 // the records that were dropped right after this one
}

// New returns a Handler in front of next.
func New(next slog.Handler) *Handler { return &Handler{next, &queue{root: next}} }

// Handle implements slog.Handler.
func (h *Handler) Handle(_ context.Context, r slog.Record) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if n := h.waiting.Len(); n >= maxWaiting {
		h.waiting.At(n-1).gap++
		h.countLoss()
		return nil
	}
	h.waiting.Push(entry{to: h.next, record: r.Clone()})
	if h.emptied == nil {
		h.emptied = make(chan struct{})
		h.moved = time.Now()
		go h.drain()
	}
	return nil
}

// countLoss needs the mutex.
func (q *queue) countLoss() {
	q.lost++
	q.lastLoss = time.Now()
}

func (q *queue) drain() {
	for {
		e, ok := q.take()
		if !ok {
			return
		}
		if e.to.Handle(context.Background(), e.record) != nil {
			q.mu.Lock()
			q.countLoss()
			q.mu.Unlock()
		}
		if e.gap > 0 {
			slog.New(q.root).Error("log lines were dropped: the log's reader did not keep up", "lines", e.gap)
		}
	}
}

// take returns the oldest entry, or ends the draining.
func (q *queue) take() (entry, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.waiting.Len() > 0 {
		q.moved = time.Now()
		return q.waiting.Pop(), true
	}
	q.waiting.Trim()
	close(q.emptied)
	q.emptied = nil
	return entry{}, false
}

// Flush implements [Prompt].
func (q *queue) Flush() {
	q.mu.Lock()
	emptied := q.emptied
	patience := flushTime - time.Since(q.moved) // A reader that has stalled gets none.
	q.mu.Unlock()
	if emptied == nil {
		return
	}
	select {
	case <-emptied:
	case <-time.After(patience):
	}
}

// Lost returns how many records were dropped or could not be written, and when the last was.
func (q *queue) Lost() (records uint64, last time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.lost, q.lastLoss
}

// Enabled implements slog.Handler.
func (h *Handler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.next.Enabled(ctx, level)
}

// WithAttrs implements slog.Handler.
func (h *Handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &Handler{h.next.WithAttrs(attrs), h.queue}
}

// WithGroup implements slog.Handler.
func (h *Handler) WithGroup(name string) slog.Handler {
	return &Handler{h.next.WithGroup(name), h.queue}
}
