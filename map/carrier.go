package mapnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// A carrier joins a bundle to an island. It implements engine.Carrier for the engine,
// island.Conn for the island, and sink for the bundle. One TC at a time has all the
// priorities, so priority zero stands for them.
type carrier struct {
	bundle *bundle
	setup  engine.Setup

	// These belong to the domain's goroutine.
	layer *layer
	owner *engine.Connection
	link  *island.Link

	output   chan [][]byte // closed after the last; holds a Write and the rest
	finished chan struct{} // closed when the writer is done, after writeErr
	writeErr error
}

// Start implements engine.Carrier.
func (c *carrier) Start(now time.Time, owner *engine.Connection, l *domain.Link) (err error) {
	b, d := c.bundle, c.setup.Domain
	c.layer = layerOf(d)
	c.output, c.finished = make(chan [][]byte, 2), make(chan struct{})
	c.link, err = c.layer.attach(now, b.menu.offer, b.menu.islandPayload(), c.setup, l, island.LinkConfig{
		Peer: owner.Peer(), Conn: c, Silence: d.StallTimeout(), Terms: b.menu.terms,
		Handle:  func(time.Time, mappdu.PDU) error { return nil }, // The bundle keeps those.
		Recount: func(_ time.Time, subtree island.Counts) { b.recount(subtree) },
	})
	if err != nil {
		b.close()
		return err
	}
	c.owner = owner
	c.layer.carriers[c] = true
	b.start(c)
	c.layer.workers.Go(c.awaitEnd)
	c.layer.workers.Go(c.write)
	return nil
}

// Flushed implements engine.Carrier.
func (c *carrier) Flushed() bool { return c.link.Flushed() }

// Queued returns the octets that wait for the socket.
func (c *carrier) Queued() int64 { return int64(c.link.Queued()) }

// Abort closes the sockets at once.
func (c *carrier) Abort() { c.bundle.close() }

// take implements sink. It waits for each batch to be handled, so that TCP's window
// is the only queue. After the link has ended the bundle reads on to the peer's end,
// which is the proof that the peer has had everything.
func (c *carrier) take(_ *tc, pdus [][]byte) error {
	_ = c.setup.Domain.Do(context.Background(), func(now time.Time) { c.link.Receive(now, pdus) }) // fails only once stopped
	return nil
}

// reject implements sink.
func (c *carrier) reject(_ *tc, v *engine.ViolationError) {
	c.setup.Domain.Post(func(time.Time) { c.link.Reject(v.Octets, v.Err) })
}

// settled implements sink.
func (c *carrier) settled(t island.Terms) {
	c.setup.Domain.Post(func(time.Time) { c.link.SetTerms(t) })
}

// awaitEnd tells the island when the input has ended, and sees the bundle out.
func (c *carrier) awaitEnd() {
	b := c.bundle
	<-b.over[0]
	c.setup.Domain.Post(func(time.Time) { c.link.Lost(engine.Cause(b.ends[0])) })
	<-b.life.Done()
	b.workers.Wait()
}

func (c *carrier) write() {
	defer close(c.finished)
	b := c.bundle
	for framed := range c.output {
		if len(framed) == 0 {
			continue
		}
		if c.writeErr = b.write(0, func(*wire.Packer) [][]byte { return framed }); c.writeErr != nil {
			// The reader will fail too, once it has what the peer sent before it went.
			b.setReadDeadline(0, time.Now().Add(closePatience))
			b.finish(mappdu.ReasonUnspecifiedFailure)
			return
		}
		c.setup.Domain.Post(func(time.Time) { c.link.Written() })
	}
	b.finish(mappdu.ReasonUserInitiated) // MCS is the user.
}

// Write implements island.Conn.
func (c *carrier) Write(framed [][]byte) { c.output <- framed }

// Close implements island.Conn.
func (c *carrier) Close(rest [][]byte, cause error) {
	if c.owner == nil {
		return // Start failed.
	}
	// In a transition there are two TCs to disconnect, so that is left to the bundle.
	c.output <- slices.DeleteFunc(rest, func(framed []byte) bool {
		return len(framed) > x224.HeaderLen && mappdu.IsAboutConnection(framed[x224.HeaderLen:])
	})
	if cause != nil {
		c.owner.Report(cause)
	}
	close(c.output)
	c.layer.workers.Go(func() {
		err := c.linger()
		if err != nil {
			err = fmt.Errorf("data may be lost: %w", err)
		}
		c.setup.Domain.Post(func(time.Time) { c.ended(cmp.Or(cause, err)) })
	})
}

// linger closes the sockets when both directions have ended, or the peer has stopped
// taking what is sent. It returns nil in the first case. An island's nodes always
// read, so only a dead one takes nothing for long.
func (c *carrier) linger() error {
	b := c.bundle
	defer b.close()
	tick := time.NewTicker(closePatience)
	defer tick.Stop()
	taken := c.taken()
	for waits := []chan struct{}{c.finished, b.over[0]}; len(waits) > 0; {
		select {
		case <-waits[0]:
			waits = waits[1:]
		case <-tick.C:
			before := taken
			if taken = c.taken(); taken == before {
				return fmt.Errorf("the peer neither read nor closed for %v", closePatience)
			}
		}
	}
	if err := b.ends[0]; !errors.Is(err, io.EOF) && !peerLeft(err) {
		return cmp.Or(c.writeErr, err)
	}
	return c.writeErr
}

// taken returns how many octets the peer's TCP has acknowledged.
func (c *carrier) taken() (n uint64) {
	retired := c.bundle.eachSocket(0, func(socket net.Conn) {
		taken, _ := engine.Taken(socket)
		n += taken
	})
	return n + retired
}

func (c *carrier) ended(cause error) {
	delete(c.layer.carriers, c)
	c.owner.Ended(cause)
}
