package engine

import (
	"context"
	"errors"
	"io"
	"time"
)

// This file sees out a lower peer that left while a slow receiver held its input back.
// Its users keep their tokens until that input has been read, since their detach must
// follow it. So it is read without regard to its quota: at once if they have tokens, and
// otherwise after half the stall timeout. tcset_holder.go finds a close that does not show.

// leavingPoolSize bounds a quotaPool while the input of peers that have left is read.
const leavingPoolSize = 2 * quotaPoolSize

var (
	errNoRoomForTail = errors.New("data was lost: the peer left, and slow receivers leave no room for the rest of what it sent")
	errTailReset     = errors.New("data may be lost: the peer left with a token, before slow receivers had taken what it sent")
)

// awaitRoom blocks until t's reader may post more, and returns how much. It returns 0
// once the sockets are closed.
func (ts *tcSet) awaitRoom(t *priorityTC) int {
	if ts.link.Upward() {
		return t.quota.wait(context.Background(), ts.gone)
	}
	for {
		if room := t.quota.room(time.Now); room > 0 {
			return room
		}
		ts.lookForTokens(t)
		ts.lookForClose(t)
		if ts.overstays(t) {
			return maxWrite
		}
		ts.pursue(t)
		start := time.Now()
		ctx, cancel := context.WithTimeout(context.Background(), ts.domain.inspectionPeriod())
		room := t.quota.wait(ctx, ts.gone)
		timedOut := ctx.Err() != nil
		cancel()
		t.pursuit.held(time.Since(start), ts.domain.StallTimeout())
		if room > 0 || !timedOut {
			return room
		}
	}
}

// lookForClose starts to drain the connection if the peer has closed t behind input that
// is yet to be read.
func (ts *tcSet) lookForClose(t *priorityTC) {
	if ts.closing.Load() || ts.draining.Load() {
		return
	}
	var cause error
	switch reset := resetOn(t); {
	case reset && t.pursuit.askedWithin(ts.domain.StallTimeout()):
		cause = errTailReset
	case reset, ts.conn.overT123() && closedByPeer(t.NetConn()):
		// MAP closes sockets of a connection that lives on, so there only a reset counts.
		cause = Lost(io.EOF)
	default:
		return
	}
	ts.domain.Post(func(time.Time) { ts.drain(cause) })
}

// overstays reports whether t's reader, which has no room, is to go on all the same.
func (ts *tcSet) overstays(t *priorityTC) bool {
	d := ts.domain
	if ts.closing.Load() || !ts.draining.Load() {
		return false
	}
	waited := time.Since(ts.drainFrom)
	if waited < d.StallTimeout()/2 && !ts.hasTokens.Load() {
		return false
	}
	if t.quota.pool.drawn.Load() < leavingPoolSize {
		return true
	}
	if waited >= d.StallTimeout()*3/4 {
		d.Post(func(time.Time) {
			ts.cause = errNoRoomForTail
			ts.drop(errNoRoomForTail)
		})
	}
	return false
}
