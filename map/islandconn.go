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

// An islandConn joins a mapConn to an island. It implements engine.IslandConn for the engine,
// island.Conn for the island, and inputHandler for the mapConn. One TC at a time has all the
// priorities, so priority zero stands for them.
type islandConn struct {
	mapConn  *mapConn
	handover *handover // nil if the connection began in the island

	// These belong to the domain's goroutine.
	layer *layer
	owner *engine.Connection
	link  *island.Link

	output   chan [][]byte // closed after the last; holds a Write and the rest
	finished chan struct{} // closed when the writer is done, after writeErr
	writeErr error
}

// Start implements engine.IslandConn.
func (ic *islandConn) Start(now time.Time, owner *engine.Connection, l *domain.Link) (err error) {
	mc := ic.mapConn
	o, payload, cfg := ic.configure(owner)
	ic.link, err = layerOf(mc.setup.Domain).attach(now, o, payload, mc.setup, l, cfg)
	if err != nil {
		mc.close()
		return err
	}
	mc.start(ic)
	ic.run(owner)
	return nil
}

// configure returns what arbitration has settled: the island's interface and payload size,
// and the link in it.
func (ic *islandConn) configure(owner *engine.Connection) (o offer, payload int, cfg island.LinkConfig) {
	mc := ic.mapConn
	mc.mu.Lock()
	defer mc.mu.Unlock()
	return mc.offer, mc.menu.IslandPayload(), island.LinkConfig{
		Peer: owner.Peer(), Conn: ic, StallTimeout: mc.setup.Domain.StallTimeout(), Terms: mc.menu.Terms(),
		Silence: mc.setup.Domain.Silence(),
		Handle:  func(time.Time, mappdu.PDU) error { return nil }, // The mapConn keeps those.
		Recount: func(_ time.Time, subtree island.Counts) { mc.recount(subtree) },
	}
}

// run starts the goroutines, once the link is bound.
func (ic *islandConn) run(owner *engine.Connection) {
	ic.owner = owner
	ic.output = make(chan [][]byte, 2)
	ic.finished = make(chan struct{})
	ic.layer = layerOf(ic.mapConn.setup.Domain)
	ic.layer.islandConns[ic] = true
	ic.layer.workers.Go(ic.awaitEnd)
	ic.layer.workers.Go(ic.write)
}

// post runs f on the domain's goroutine.
func (ic *islandConn) post(f func()) { ic.mapConn.setup.Domain.Post(func(time.Time) { f() }) }

// Flushed implements engine.IslandConn.
func (ic *islandConn) Flushed() bool { return ic.link.Flushed() }

// Queued implements engine.IslandConn.
func (ic *islandConn) Queued() int64 { return int64(ic.link.Queued()) }

// Abort implements engine.IslandConn.
func (ic *islandConn) Abort() { ic.mapConn.close() }

// take implements inputHandler. It waits for each batch to be handled, so that TCP's window
// is the only queue. After the link has ended the mapConn reads on to the peer's end,
// which is the proof that the peer has had everything.
func (ic *islandConn) take(_ *tc, pdus [][]byte) error {
	_ = ic.mapConn.setup.Domain.Do(context.Background(), func(now time.Time) { ic.link.Receive(now, pdus) }) // fails only once stopped
	return nil
}

// reject implements inputHandler.
func (ic *islandConn) reject(_ *tc, v *engine.ViolationError) {
	ic.post(func() { ic.link.Reject(v.Octets, v.Err) })
}

// settled implements inputHandler.
func (ic *islandConn) settled(t island.Terms) {
	mc := ic.mapConn
	mc.mu.Lock()
	ifi := mc.offer.ifi
	mc.mu.Unlock()
	ic.post(func() {
		for _, nw := range ic.layer.islands {
			nw.adopt(ifi)
		}
		ic.link.SetTerms(t)
	})
}

// awaitEnd tells the island when the input has ended, and sees the mapConn out.
func (ic *islandConn) awaitEnd() {
	mc := ic.mapConn
	<-mc.over[0]
	ic.handover.awaitPassed()
	ic.post(func() { ic.link.Lost(engine.Cause(mc.ends[0])) })
	<-mc.life.Done()
	mc.workers.Wait()
}

func (ic *islandConn) write() {
	defer close(ic.finished)
	mc := ic.mapConn
	if !ic.handover.awaitMarked() {
		ic.writeErr = net.ErrClosed
		return
	}
	for framed := range ic.output {
		if len(framed) == 0 {
			continue
		}
		ic.writeErr = mc.write(0, func(*wire.Packer) [][]byte { return framed })
		if ic.writeErr != nil {
			// The reader will fail too, once it has what the peer sent before it went.
			mc.setReadDeadline(0, time.Now().Add(closePatience))
			mc.finish(mappdu.ReasonUnspecifiedFailure)
			return
		}
		ic.post(func() { ic.link.Written() })
	}
	mc.finish(mappdu.ReasonUserInitiated) // MCS is the user.
}

// Write implements island.Conn.
func (ic *islandConn) Write(framed [][]byte) { ic.output <- framed }

// Progress implements island.Conn.
func (ic *islandConn) Progress() (taken uint64, inFlight int) {
	retired := ic.mapConn.eachSocket(0, func(socket net.Conn) {
		n, _ := engine.Taken(socket)
		taken += n
		inFlight += engine.Unacknowledged(socket)
	})
	return taken + retired, inFlight
}

// Close implements island.Conn.
func (ic *islandConn) Close(rest [][]byte, cause error) {
	if ic.owner == nil {
		return // Start failed.
	}
	// In a transition there are two TCs to disconnect, so that is left to the mapConn.
	ic.output <- slices.DeleteFunc(rest, func(framed []byte) bool {
		return len(framed) > x224.HeaderLen && mappdu.IsAboutConnection(framed[x224.HeaderLen:])
	})
	if cause != nil {
		ic.owner.Report(cause)
	}
	close(ic.output)
	ic.layer.workers.Go(func() {
		err := ic.awaitClose()
		if err != nil {
			err = fmt.Errorf("data may be lost: %w", err)
		}
		ic.post(func() { ic.ended(cmp.Or(cause, err)) })
	})
}

// awaitClose closes the sockets when both directions have ended, or the peer has stopped
// taking what is sent. It returns nil in the first case. An island's nodes always
// read, so only a dead one takes nothing for long.
func (ic *islandConn) awaitClose() error {
	mc := ic.mapConn
	defer mc.close()
	wait := engine.CloseWait{Period: closePatience, Looks: 1, Peers: []engine.Progress{ic.progress}}
	if _, err := wait.Await(ic.finished, mc.over[0]); err != nil {
		return fmt.Errorf("the peer neither read nor closed for %v", closePatience)
	}
	if err := mc.ends[0]; !errors.Is(err, io.EOF) && !peerLeft(err) {
		return cmp.Or(ic.writeErr, err)
	}
	return ic.writeErr
}

// progress is an engine.Progress: it counts the octets that the peer's TCP has acknowledged.
func (ic *islandConn) progress() (n uint64, excused bool) {
	retired := ic.mapConn.eachSocket(0, func(socket net.Conn) {
		taken, _ := engine.Taken(socket)
		n += taken
	})
	return n + retired, false
}

func (ic *islandConn) ended(cause error) {
	delete(ic.layer.islandConns, ic)
	ic.owner.Ended(cause)
}
