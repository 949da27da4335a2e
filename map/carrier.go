package mapnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/internal/x224"
	"github.com/mapgw/mapgw/map/internal/island"
)

// closePatience is how long a closing connection's peer may take nothing. An
// island's nodes always read, so only a dead one takes that long.
const closePatience = 3 * time.Second

// A carrier runs the socket of a connection that is in an island. It implements
// engine.Carrier for the engine, and island.Conn for the island.
type carrier struct {
	conn  *conn
	setup engine.Setup
	ifi   *net.Interface

	// These belong to the domain's goroutine.
	layer *layer
	owner *engine.Connection
	link  *island.Link

	output   chan [][]byte // closed after the last; holds a Write and the rest
	finished chan struct{} // closed when the writer is done, after writeErr
	writeErr error
	readDone chan struct{} // closed when the reader is done, after readErr
	readErr  error
}

// Start implements engine.Carrier.
func (c *carrier) Start(now time.Time, owner *engine.Connection, l *domain.Link) error {
	d := c.setup.Domain
	if l.Ended() {
		return domain.ErrEnded
	}
	c.layer = layerOf(d)
	is := c.layer.island(islandKey{c.conn.node, c.ifi.Index, c.conn.arbiter.payload(), c.conn.version}, c.ifi, c.setup)
	c.output, c.finished, c.readDone = make(chan [][]byte, 2), make(chan struct{}), make(chan struct{})
	c.link = is.Add(now, l, island.LinkConfig{
		Peer: owner.Peer(), Conn: c, Silence: d.StallTimeout(), Arbitrate: c.conn.arbiter.answer,
	})
	if err := d.Machine().Bind(l, c.link, is); err != nil {
		c.link.Close(err)
		return err
	}
	c.owner = owner
	c.layer.carriers[c] = true
	c.layer.workers.Go(c.read)
	c.layer.workers.Go(c.write)
	return nil
}

// Flushed implements engine.Carrier.
func (c *carrier) Flushed() bool { return c.link.Flushed() }

// Queued returns the octets that wait for the socket.
func (c *carrier) Queued() int64 { return int64(c.link.Queued()) }

// Abort closes the socket at once.
func (c *carrier) Abort() { _ = c.conn.NetConn().Close() }

// read waits for each batch to be handled, so that TCP's window is the only queue.
// After the link has ended it reads on to the peer's end, which is the proof that
// the peer has had everything.
func (c *carrier) read() {
	defer close(c.readDone)
	d := c.setup.Domain
	pdus := c.conn.unread
	c.conn.unread = nil
	for c.readErr == nil {
		if len(pdus) > 0 {
			_ = d.Do(context.Background(), func(now time.Time) { c.link.Receive(now, pdus) }) // fails only once stopped
		}
		pdus, c.readErr = c.conn.x.Read()
	}
	err := c.readErr
	if octets, ok := offending(err); ok {
		d.Post(func(time.Time) { c.link.Reject(octets, err) })
		_, c.readErr = io.Copy(io.Discard, c.conn.NetConn())
		return
	}
	d.Post(func(time.Time) { c.link.Lost(engine.Lost(err)) })
}

// offending returns the octets behind an error in the framing.
func offending(err error) ([]byte, bool) {
	if e, ok := errors.AsType[*x224.FramingError](err); ok {
		return e.Octets, true
	}
	if e, ok := errors.AsType[*x224.TooLargeError](err); ok {
		return e.Octets, true
	}
	return nil, false
}

func (c *carrier) write() {
	defer close(c.finished)
	for framed := range c.output {
		if c.writeErr = c.conn.x.Write(framed); c.writeErr != nil {
			// The reader will fail too, once it has what the peer sent before it went.
			c.conn.NetConn().SetReadDeadline(time.Now().Add(closePatience))
			return
		}
		c.setup.Domain.Post(func(time.Time) { c.link.Written() })
	}
	if h, ok := c.conn.NetConn().(interface{ CloseWrite() error }); ok {
		_ = h.CloseWrite() // fails only if the peer has gone already
	}
}

// Write implements island.Conn.
func (c *carrier) Write(framed [][]byte) { c.output <- framed }

// Close implements island.Conn.
func (c *carrier) Close(rest [][]byte, cause error) {
	if c.owner == nil {
		return // Start failed, and the engine still owns the socket.
	}
	c.output <- rest
	close(c.output)
	if cause != nil {
		c.owner.Report(cause)
	}
	c.layer.workers.Go(func() {
		err := c.linger()
		if err != nil {
			err = fmt.Errorf("data may be lost: %w", err)
		}
		c.setup.Domain.Post(func(time.Time) { c.ended(cmp.Or(cause, err)) })
	})
}

// linger closes the socket when both directions have ended, or the peer has stopped
// taking what is sent. It returns nil in the first case.
func (c *carrier) linger() error {
	socket := c.conn.NetConn()
	defer socket.Close()
	tick := time.NewTicker(closePatience)
	defer tick.Stop()
	taken, _ := engine.Taken(socket)
	for waits := []chan struct{}{c.finished, c.readDone}; len(waits) > 0; {
		select {
		case <-waits[0]:
			waits = waits[1:]
		case <-tick.C:
			before := taken
			if taken, _ = engine.Taken(socket); taken == before {
				return fmt.Errorf("the peer neither read nor closed for %v", closePatience)
			}
		}
	}
	if errors.Is(c.readErr, io.EOF) {
		return c.writeErr
	}
	return cmp.Or(c.writeErr, c.readErr)
}

func (c *carrier) ended(cause error) {
	delete(c.layer.carriers, c)
	c.owner.Ended(cause)
}
