package engine

import (
	"context"
	"errors"
	"io"
	"time"
)

// This file sees out a lower peer that left while a slow receiver held its input back.
// Its users keep their tokens until that input has been read, since their detach must
// follow it. So after half the stall timeout it is read without regard to its quota.

// leavingPoolSize bounds a quotaPool while the input of peers that have left is read.
const leavingPoolSize = 2 * quotaPoolSize

var errNoRoomForTail = errors.New("data was lost: the peer left, and slow receivers leave no room for the rest of what it sent")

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
		if ts.overstays(t) {
			return maxWrite
		}
		ctx, cancel := context.WithTimeout(context.Background(), ts.domain.inspectionPeriod())
		room := t.quota.wait(ctx, ts.gone)
		timedOut := ctx.Err() != nil
		cancel()
		if room > 0 || !timedOut {
			return room
		}
	}
}

// overstays reports whether t's reader, which has no room, is to go on all the same.
func (ts *tcSet) overstays(t *priorityTC) bool {
	d := ts.domain
	if ts.closing.Load() {
		return false
	}
	if !ts.draining.Load() {
		// MAP closes sockets of a connection that lives on, and has other TCs to tell by.
		if ts.conn.overT123() && closedByPeer(t.NetConn()) {
			d.Post(func(time.Time) { ts.drain(Lost(io.EOF)) })
		}
		return false
	}
	waited := time.Since(ts.drainFrom)
	if waited < d.StallTimeout()/2 {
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
