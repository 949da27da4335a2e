package mapnet

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/procedure"
	"github.com/mapgw/mapgw/map/internal/wire"
)

const (
	maxPriorities = int(mcspdu.PriorityLow) + 1
	// maxPending bounds the answers that a peer may call for without reading them.
	maxPending = 256
	// closePatience is how long the peer of a connection that has failed, or of an
	// island's that is closing, may do nothing.
	closePatience = 3 * time.Second
)

// A mapConn is the TCs of one MAP connection, and all that goes on among them:
// arbitration, transitions and disconnection. Its user sees only priorities.
//
// Two rules keep a transition from losing or reordering anything. A priority is
// written to the oldest TC that has it and is still open for writing. A TC is read only once
// every older one that shares a priority with it is drained.
//
// Each TC has a reader, which never writes: two readers that waited for each
// other's window would never wake. All goroutines end when the mapConn is closed.
type mapConn struct {
	node        *Node
	version     mcspdu.Version
	priorities  int
	upward      bool
	reference   uint16 // our domain reference id
	setup       engine.Setup
	local, peer netip.Addr

	life    context.Context // ends with close
	stop    context.CancelFunc
	workers sync.WaitGroup
	silence atomic.Int64                 // how long a read may wait, if not for ever
	over    [maxPriorities]chan struct{} // closed when a priority's input has ended

	reoffering sync.Mutex // keeps an older offer from replacing a newer; taken before mu

	mu      sync.Mutex
	changed sync.Cond
	handler inputHandler // nil until the readers start
	tcs     []*tc
	retired [maxPriorities]uint64 // octets taken on TCs that have gone
	ends    [maxPriorities]error  // set before over is closed
	ending  bool                  // no TC is to be added
	cause   error                 // why, if we failed or the peer left

	procedure procedure.Procedure
	menu      procedure.Menu
	asked     *pendingRequest // the Rearbitrate that awaits its confirm
	stale     bool            // the peer has yet to hear of our menu as it stands
	joining   bool            // a handover has yet to give the input to the island
	set       int             // of the newest TCs
	due       int             // TCs that the newest set lacks

	offer    offer // with multicast, the one that this was agreed with
	reach    reach // of the latest offer
	outdated bool  // the interface has changed since
}

func newMAPConn(n *Node, first *tc, s engine.Setup) *mapConn {
	socket := first.socket()
	mc := &mapConn{
		node:       n,
		version:    mcspdu.Version(min(s.Parameters.ProtocolVersion, int(mcspdu.Version3))),
		priorities: min(max(s.Parameters.NumPriorities, 1), maxPriorities),
		upward:     s.Upward,
		reference:  n.calls.newReference(),
		local:      localAddr(socket),
		peer:       addrPort(socket.RemoteAddr()).Addr(),
		tcs:        []*tc{first},
		setup:      s,
		procedure:  procedure.Procedure{Lower: s.Upward},
	}
	o, err := n.offer(mc.local, s)
	if err != nil {
		s.Domain.Log().Warn("no interface for multicast: this connection is unicast only, until there is one",
			"peer", socket.RemoteAddr().String(), "error", err)
	}
	mc.offer = o
	mc.reach = o.reach
	mc.menu = procedure.Menu{
		Offer: mc.offer.Offer, Calling: s.Calling, Local: mc.local,
		Port:        func() uint16 { return n.calls.port(mc.local) },
		Connections: min(n.cfg.Connections, mc.priorities),
	}
	if s.Calling {
		mc.menu.PeerPort = addrPort(socket.RemoteAddr()).Port()
		mc.menu.WantsBare = s.Island
	} else {
		mc.menu.WantsBare = s.Domain != nil
	}
	mc.changed.L = &mc.mu
	mc.life, mc.stop = context.WithCancel(context.Background())
	for p := range mc.over {
		mc.over[p] = make(chan struct{})
	}
	first.span = span{0, mc.priorities - 1}
	return mc
}

// await returns nil once done, which runs under the mutex, says so. It gives up
// if the connection begins to end.
func (mc *mapConn) await(ctx context.Context, done func() bool) error {
	defer context.AfterFunc(ctx, func() {
		mc.mu.Lock()
		defer mc.mu.Unlock()
		mc.changed.Broadcast()
	})()
	mc.mu.Lock()
	defer mc.mu.Unlock()
	for ctx.Err() == nil {
		if done() {
			return nil
		}
		if mc.ending {
			return cmp.Or(mc.cause, engine.ErrClosed)
		}
		mc.changed.Wait()
	}
	return context.Cause(ctx)
}

// route returns the TC to write a priority to, or nil. The mutex is held.
func (mc *mapConn) route(priority int) *tc {
	for _, t := range mc.tcs {
		if t.has(priority) && !t.lastPosted {
			return t
		}
	}
	return nil
}

// write sends the framed MAPPDUs that pack makes for the TC of a priority.
func (mc *mapConn) write(priority int, pack func(*wire.Packer) [][]byte) error {
	for {
		mc.mu.Lock()
		t := mc.route(priority)
		cause := mc.cause
		mc.mu.Unlock()
		if t == nil {
			return &engine.EndedError{Cause: cmp.Or(cause, net.ErrClosed)}
		}
		if packed, err := mc.flush(t, pack); packed {
			return err
		}
	}
}

// flush writes what is pending on t, and then what pack makes, unless that is nil
// or t has had its last PDU meanwhile. A failure shows at one of the readers too.
func (mc *mapConn) flush(t *tc, pack func(*wire.Packer) [][]byte) (packed bool, err error) {
	t.writing.Lock()
	defer t.writing.Unlock()
	mc.mu.Lock()
	out := t.pending
	t.pending = nil
	packed = pack != nil && !t.lastPosted
	if pack == nil {
		t.flushing = false
	}
	mc.mu.Unlock()
	if packed {
		out = append(out, pack(&t.packer)...)
	}
	if len(out) > 0 {
		err = t.x.Write(out)
	}
	return packed, err
}

// post sends a PDU of our own on t, without waiting. The mutex is held.
func (mc *mapConn) post(t *tc, p mappdu.PDU) {
	if t == nil || t.lastPosted || mc.life.Err() != nil {
		return
	}
	t.pending = append(t.pending, wire.Framed(p))
	if !t.flushing {
		t.flushing = true
		mc.workers.Go(func() { _, _ = mc.flush(t, nil) })
	}
}

// postLast makes p the last PDU that we send on t (A.9.3). The mutex is held.
func (mc *mapConn) postLast(t *tc, p mappdu.PDU) {
	mc.post(t, p)
	t.lastPosted = true
}

// end stops arbitration and transitions. The mutex is held.
func (mc *mapConn) end(cause error) {
	mc.ending = true
	mc.cause = cmp.Or(mc.cause, cause)
	mc.changed.Broadcast()
}

// fail ends the connection from our side. The readers go on until the peer has
// answered, so that what it had sent is still delivered.
func (mc *mapConn) fail(cause error) {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	mc.abandon(cause)
}

// abandon is fail with the mutex held.
func (mc *mapConn) abandon(cause error) {
	if mc.ending {
		return
	}
	mc.end(cause)
	for _, t := range mc.tcs {
		mc.postLast(t, disconnect(mappdu.ReasonUnspecifiedFailure))
		mc.workers.Go(func() { mc.closeWrite(t) })
	}
	mc.workers.Go(func() {
		select {
		case <-time.After(closePatience):
			mc.close()
		case <-mc.life.Done():
		}
	})
}

// finish sends a MAPDisconnectRequest on each TC that is still open for writing, and closes
// all for writing.
func (mc *mapConn) finish(reason mappdu.ReasonKind) {
	mc.mu.Lock()
	mc.end(nil)
	tcs := slices.Clone(mc.tcs)
	for _, t := range tcs {
		mc.postLast(t, disconnect(reason))
	}
	mc.mu.Unlock()
	var all sync.WaitGroup
	for _, t := range tcs {
		all.Go(func() { mc.closeWrite(t) })
	}
	all.Wait()
}

// closeWrite writes the last of a finished TC's output. A peer that has gone needs none.
func (mc *mapConn) closeWrite(t *tc) {
	_, _ = mc.flush(t, nil)
	if h, ok := t.socket().(engine.HalfCloser); ok {
		_ = h.CloseWrite()
	}
}

// close closes the sockets. It does not block.
func (mc *mapConn) close() {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	mc.end(nil)
	mc.stop()
	mc.changed.Broadcast()
	for _, t := range mc.tcs {
		engine.Cut(t.socket())
	}
}

// eachSocket visits the sockets that have a priority, and returns what the peer
// took on those that have gone.
func (mc *mapConn) eachSocket(priority int, visit func(net.Conn)) uint64 {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	for _, t := range mc.tcs {
		if t.has(priority) {
			visit(t.socket())
		}
	}
	return mc.retired[priority]
}
