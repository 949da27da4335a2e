package engine

import (
	"context"
	"errors"
	"slices"
	"time"
)

// handoverRoom is how much more than its quota a TC may bring in during a handover. That
// is about what the peer can have had waiting for it.
const handoverRoom = quotaPoolSize

var errEnding = errors.New("the connection is ending")

// A Handover is the move of a connection from its tcSet to an IslandConn (A.8.2). The
// machine's output changes over at one stroke. The tcSet stays to write what it has queued,
// and to read what the peer sent before its own change. If the connection fails or the peer
// leaves meanwhile, the tcSet ends it as it would any other.
//
// Its methods wait for the domain's goroutine, so they must not be called from there.
type Handover struct {
	from *tcSet

	// These belong to the domain's goroutine.
	written, read bool
}

// HandOver gives the connection over t to an IslandConn, as soon as that is ready for it.
func (d *Domain) HandOver(ctx context.Context, t Transport, to LateIslandConn) (*Handover, error) {
	var h Handover
	err := d.do(func() error {
		i := slices.IndexFunc(d.connections, func(c *Connection) bool { return c.stack == t })
		if i < 0 {
			return errEnding
		}
		h.from = d.connections[i].tcSet
		// The island's acknowledgements and signs of life come behind what the TCs hold.
		// So they are read out now, however slow the receivers.
		for _, tc := range h.from.tcs {
			tc.quota.extend(handoverRoom)
		}
		return nil
	})
	if err == nil {
		err = h.await(ctx, func() bool { return h.from.conn.moveTo(to) })
	}
	if err != nil {
		return nil, err
	}
	return &h, nil
}

// moveTo gives the link to an IslandConn, if that is ready, and reports whether it was.
func (c *Connection) moveTo(to LateIslandConn) bool {
	if !to.TakeOver(time.Now(), c, c.link) {
		return false
	}
	c.tcSet = nil
	c.island = to
	c.domain.log.Info("joined a multicast island", "peer", c.peer)
	return true
}

// extend gives the input room for n more octets, for good.
func (q *quota) extend(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(-n)
	signal(q.wake)
}

// FinishOutput waits until the TCs have been given all that was queued for them.
func (h *Handover) FinishOutput(ctx context.Context) error {
	return h.await(ctx, func() bool {
		h.written = h.from.backlog() == 0
		h.retire()
		return h.written
	})
}

// FinishInput says that the engine has read the TCs' last PDUs. Once it has returned nil,
// an error from their Read no longer ends the connection.
func (h *Handover) FinishInput(ctx context.Context) error {
	return h.await(ctx, func() bool {
		for _, tc := range h.from.tcs {
			tc.ended = true
		}
		h.read = true
		h.retire()
		return true
	})
}

// retire ends the inspections of a tcSet that has nothing left to do.
func (h *Handover) retire() {
	if h.written && h.read {
		h.from.closing.Store(true)
	}
}

// await tries a step after each batch until it succeeds. It fails once the tcSet has begun
// to end the connection, since that may drop output, and what came next would hide the gap.
func (h *Handover) await(ctx context.Context, step func() bool) error {
	ts := h.from
	var refusal error
	err := ts.domain.until(ctx, func() bool {
		if ts.closing.Load() || ts.draining.Load() {
			refusal = errEnding
			return true
		}
		done := step()
		if done {
			ts.domain.later(func() {}) // The Layer has been polled already, and may have new work.
		}
		return done
	})
	if err != nil {
		return err
	}
	return refusal
}
