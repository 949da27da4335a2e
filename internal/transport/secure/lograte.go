package secure

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// DefaultLogRate is a rate for [LimitLog] that ordinary running stays under.
	DefaultLogRate = 20
	// logSeconds is how many seconds' worth of lines may come at once.
	logSeconds = 10
	// maxLogMessages bounds the messages that are limited apart. The rest share one limit.
	maxLogMessages = 512
)

// A LogLimiter is a handler that drops the lines of a message that comes too often, so
// that a peer can neither fill a disk nor crowd other messages out. The next line of
// that message says how many were dropped.
type LogLimiter struct {
	next slog.Handler
	*allowances
}

// allowances are shared by a LogLimiter and those that are derived from it.
type allowances struct {
	mu        sync.Mutex
	rate      int
	dropped   uint64
	byMessage map[string]*allowance
}

type allowance struct {
	spent   float64 // lines, less those earned back up to the time of the last
	last    time.Time
	dropped uint64
}

// LimitLog passes rate lines a second of each message on to next, or all if it is zero.
func LimitLog(next slog.Handler, rate int) *LogLimiter {
	return &LogLimiter{next, &allowances{rate: rate, byMessage: map[string]*allowance{}}}
}

// SetRate changes the rate.
func (a *allowances) SetRate(rate int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.rate = rate
}

// Dropped returns how many lines have been dropped in all.
func (a *allowances) Dropped() uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.dropped
}

func (a *allowances) take(message string, now time.Time) (dropped uint64, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byMessage[message] == nil && len(a.byMessage) >= maxLogMessages {
		message = ""
	}
	m := a.byMessage[message]
	if m == nil {
		m = &allowance{}
		a.byMessage[message] = m
	}
	if now.After(m.last) {
		m.spent = max(m.spent-now.Sub(m.last).Seconds()*float64(a.rate), 0)
		m.last = now
	}
	if a.rate <= 0 {
		m.spent = 0
	} else if m.spent+1 > float64(a.rate)*logSeconds {
		m.dropped++
		a.dropped++
		return 0, false
	}
	m.spent++
	dropped = m.dropped
	m.dropped = 0
	return dropped, true
}

// Handle implements slog.Handler.
func (l *LogLimiter) Handle(ctx context.Context, r slog.Record) error {
	dropped, ok := l.take(r.Message, r.Time)
	if !ok {
		return nil
	}
	if dropped > 0 {
		r = r.Clone()
		r.AddAttrs(slog.Uint64("dropped_before", dropped))
	}
	return l.next.Handle(ctx, r)
}

// Enabled implements slog.Handler.
func (l *LogLimiter) Enabled(ctx context.Context, level slog.Level) bool {
	return l.next.Enabled(ctx, level)
}

// WithAttrs implements slog.Handler.
func (l *LogLimiter) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &LogLimiter{l.next.WithAttrs(attrs), l.allowances}
}

// WithGroup implements slog.Handler.
func (l *LogLimiter) WithGroup(name string) slog.Handler {
	return &LogLimiter{l.next.WithGroup(name), l.allowances}
}
