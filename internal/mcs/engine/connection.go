package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// A Connection is an MCS connection to another provider.
type Connection struct {
	domain   *Domain
	link     *domain.Link
	peer     string
	scheme   string
	caller   caller
	answered bool // the peer called
	userData []byte
	since    time.Time
	stack    Transport

	// Exactly one of these carries the link. A Handover changes which, so they belong to
	// the domain's goroutine.
	tcSet  *tcSet
	island IslandConn

	// These belong to the domain's goroutine until done is closed.
	reported bool
	ended    bool
	cause    error
	unsure   error // set if our close did not wait for IslandConn.Flushed
	done     chan struct{}
}

// complete establishes the stack, and turns the handshake into a connection.
func (h *handshake) complete(link *domain.Link, s Setup, userData []byte) (*Connection, error) {
	island, err := h.establish(s)
	if err != nil {
		return nil, err
	}
	if err := h.disarm(); err != nil {
		return nil, err
	}
	d := s.Domain
	c := &Connection{
		domain: d, link: link, peer: h.peer(), scheme: h.transport.Scheme(), caller: h.caller(), answered: !s.Calling,
		stack: h.transport, userData: userData, island: island, done: make(chan struct{}),
	}
	if err := d.do(func() error { return c.start(h.tcs) }); err != nil {
		return nil, err
	}
	h.handOver()
	return c, nil
}

func (c *Connection) start(tcs []*bufferedTC) (err error) {
	d := c.domain
	if d.closing {
		return ErrClosed
	}
	c.since = time.Now()
	d.connections = append(d.connections, c)
	if c.answered && c.link.Upward() {
		d.machine.WithholdShape(true) // until the merge is over; see awaitMergeBelow
	}
	if c.island != nil {
		err = c.island.Start(c.since, c, c.link)
	} else {
		c.tcSet = newTCSet(c, c.link, tcs)
		err = c.tcSet.start()
	}
	if err != nil {
		c.forget()
		return err
	}
	if c.link.Upward() {
		d.lastUplink.Store(c)
	}
	if c.link.Upward() && !c.ended {
		d.uplink = c
	}
	d.log.Info("connected", "peer", c.peer, "scheme", c.scheme, "upward", c.link.Upward(), "version", int(c.link.Version()))
	return nil
}

func (c *Connection) forget() {
	d := c.domain
	d.connections = slices.DeleteFunc(d.connections, func(other *Connection) bool { return other == c })
	if d.uplink == c {
		d.uplink = nil
	}
}

// Transport returns the stack under the connection to a peer, as
// [Connection.Peer] names it.
func (d *Domain) Transport(ctx context.Context, peer string) (t Transport, err error) {
	err = d.Do(ctx, func(time.Time) {
		if i := slices.IndexFunc(d.connections, func(c *Connection) bool { return c.peer == peer }); i >= 0 {
			t = d.connections[i].stack
		}
	})
	if err == nil && t == nil {
		err = fmt.Errorf("domain %q has no connection to %s", d.Name(), peer)
	}
	return t, err
}

// LastUplink returns the latest upward connection, which may have ended, or nil.
func (d *Domain) LastUplink() *Connection { return d.lastUplink.Load() }

// Peer returns the peer's address.
func (c *Connection) Peer() string { return c.peer }

// UserData returns what the peer sent in its connect PDU.
func (c *Connection) UserData() []byte { return c.userData }

// Done is closed when the connection has ended and its sockets are closed.
func (c *Connection) Done() <-chan struct{} { return c.done }

// Err returns nil until Done is closed, and then the cause: ErrClosed after our
// own orderly close.
func (c *Connection) Err() error {
	select {
	case <-c.done:
		return c.cause
	default:
		return nil
	}
}

// Ended records that the transport is finished. The cause is nil for our own
// orderly close. It runs on the domain's goroutine.
func (c *Connection) Ended(cause error) {
	if c.ended {
		return
	}
	if cause == nil || errors.Is(cause, ErrClosed) {
		cause = ErrClosed
		if c.unsure != nil {
			cause = c.unsure
		}
	}
	c.ended = true
	c.cause = cause
	c.Report(cause)
	c.forget()
	close(c.done)
}

// Report logs why the connection ends, once, ahead of Ended if its sockets are
// to linger. It runs on the domain's goroutine.
func (c *Connection) Report(cause error) {
	if c.reported {
		return
	}
	c.reported = true
	c.cause = cause
	if errors.Is(cause, ErrStalled) && !c.link.Upward() {
		c.rememberDrop(cause)
	}
	level := slog.LevelWarn
	if errors.Is(cause, ErrClosed) || errors.Is(cause, domain.ErrMoved) || peerLeft(cause) {
		level = slog.LevelInfo
	}
	c.domain.log.Log(context.Background(), level, "disconnected", "peer", c.peer, "scheme", c.scheme, "cause", cause)
}

// Close ends the connection in order (11.15). It returns nil only if the peer
// has taken all that it was owed. If ctx ends first, the connection is cut.
func (c *Connection) Close(ctx context.Context) error {
	return c.close(ctx, mcspdu.ReasonUserRequested)
}

func (c *Connection) close(ctx context.Context, reason mcspdu.Reason) error {
	d := c.domain
	inIsland := false
	_ = d.Do(context.Background(), func(time.Time) { // A domain that has stopped has ended c.
		if c.link == d.machine.Upward() {
			d.machine.Retire()
		}
		inIsland = c.tcSet == nil
		if !inIsland {
			c.tcSet.leave(reason)
		}
	})
	if inIsland {
		c.leaveIsland(ctx, reason)
	}
	select {
	case <-c.done:
	case <-ctx.Done():
		err := fmt.Errorf("data may be lost: %w", ctx.Err())
		cut := false
		_ = d.Do(context.Background(), func(time.Time) {
			cut = !c.ended
			c.abort(err)
		})
		if cut || c.Err() == nil {
			return err
		}
	}
	if errors.Is(c.cause, ErrClosed) {
		return nil
	}
	return c.cause
}

// leaveIsland disconnects once the IslandConn owes the peer nothing. A stream that
// never pauses could put that off for ever, so the wait has a bound.
func (c *Connection) leaveIsland(ctx context.Context, reason mcspdu.Reason) {
	d := c.domain
	var patience time.Duration
	if d.Do(ctx, func(time.Time) { patience = 3 * d.Patience(c.link) }) != nil {
		return
	}
	disconnect := func() { d.machine.Disconnect(c.link, reason, nil) }
	bounded, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := d.until(bounded, func() bool {
		moreToCome := c.link.Upward() && d.machine.Postponing()
		if !c.ended && !c.link.Ended() && (moreToCome || !c.island.Flushed()) {
			return false
		}
		d.later(disconnect)
		return true
	})
	if err != nil && ctx.Err() == nil {
		d.Post(func(time.Time) {
			c.unsure = fmt.Errorf("data may be lost: the peer had not acknowledged it all after %v", patience)
			disconnect()
		})
	}
}

// abort ends the connection without waiting for the peer.
func (c *Connection) abort(cause error) {
	if c.ended {
		return
	}
	if c.tcSet != nil {
		c.tcSet.abort(cause)
		return
	}
	c.unsure = cause
	c.domain.machine.Disconnect(c.link, mcspdu.ReasonProviderInitiated, cause)
	c.island.Abort()
}
