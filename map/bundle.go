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

// A bundle is the TCs of one MAP connection, and all that goes on among them:
// arbitration, transitions and disconnection. Its user sees only priorities.
//
// Two rules keep a transition from losing or reordering anything. A priority is
// written to the oldest TC that has it and is not sealed. A TC is read only once
// every older one that shares a priority with it is drained.
//
// Each TC has a reader, which never writes: two readers that waited for each
// other's window would never wake. All goroutines end when the bundle is closed.
type bundle struct {
	node        *Node
	version     mcspdu.Version
	priorities  int
	upward      bool
	reference   uint16 // our domain reference id
	local, peer netip.Addr

	life    context.Context // ends with close
	stop    context.CancelFunc
	workers sync.WaitGroup
	silence atomic.Int64                 // how long a read may wait, if not for ever
	over    [maxPriorities]chan struct{} // closed when a priority's input has ended

	mu      sync.Mutex
	changed sync.Cond
	sink    sink // nil until the readers start
	tcs     []*tc
	retired [maxPriorities]uint64 // octets taken on TCs that have gone
	ends    [maxPriorities]error  // set before over is closed
	ending  bool                  // no TC is to be added
	cause   error                 // why, if we failed or the peer left

	procedure procedure.Procedure
	menu      menu
	asked     *question // the Rearbitrate that awaits its confirm
	stale     bool      // the peer has old node counts
	set       int       // of the newest TCs
	due       int       // TCs that the newest set lacks
}

func newBundle(n *Node, first *tc, s engine.Setup) *bundle {
	socket := first.socket()
	b := &bundle{
		node:       n,
		version:    mcspdu.Version(min(s.Parameters.ProtocolVersion, int(mcspdu.Version3))),
		priorities: min(max(s.Parameters.NumPriorities, 1), maxPriorities),
		upward:     s.Upward,
		reference:  n.calls.newReference(),
		local:      localAddr(socket),
		peer:       addrPort(socket.RemoteAddr()).Addr(),
		tcs:        []*tc{first},
		procedure:  procedure.Procedure{Lower: s.Upward},
	}
	b.menu = menu{
		offer: n.offer(socket, s), calling: s.Calling, local: b.local, calls: &n.calls,
		tcp: wire.TCP, connections: min(n.cfg.Connections, b.priorities),
	}
	if s.Calling {
		b.menu.peerPort = addrPort(socket.RemoteAddr()).Port()
	}
	b.changed.L = &b.mu
	b.life, b.stop = context.WithCancel(context.Background())
	for p := range b.over {
		b.over[p] = make(chan struct{})
	}
	first.span = span{0, b.priorities - 1}
	return b
}

// await returns nil once done, which runs under the mutex, says so. It gives up
// if the connection begins to end.
func (b *bundle) await(ctx context.Context, done func() bool) error {
	defer context.AfterFunc(ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.changed.Broadcast()
	})()
	b.mu.Lock()
	defer b.mu.Unlock()
	for ctx.Err() == nil {
		if done() {
			return nil
		}
		if b.ending {
			return cmp.Or(b.cause, engine.ErrClosed)
		}
		b.changed.Wait()
	}
	return context.Cause(ctx)
}

// route returns the TC to write a priority to, or nil. The mutex is held.
func (b *bundle) route(priority int) *tc {
	for _, t := range b.tcs {
		if t.has(priority) && !t.sealed {
			return t
		}
	}
	return nil
}

// write sends the framed MAPPDUs that pack makes for the TC of a priority.
func (b *bundle) write(priority int, pack func(*wire.Packer) [][]byte) error {
	for {
		b.mu.Lock()
		t, cause := b.route(priority), b.cause
		b.mu.Unlock()
		if t == nil {
			return &engine.EndedError{Cause: cmp.Or(cause, net.ErrClosed)}
		}
		if packed, err := b.flush(t, pack); packed {
			return err
		}
	}
}

// flush writes what is pending on t, and then what pack makes, unless that is nil
// or t has been sealed meanwhile. A failure shows at one of the readers too.
func (b *bundle) flush(t *tc, pack func(*wire.Packer) [][]byte) (packed bool, err error) {
	t.writing.Lock()
	defer t.writing.Unlock()
	b.mu.Lock()
	out, packed := t.pending, pack != nil && !t.sealed
	t.pending, t.flushing = nil, t.flushing && pack != nil
	b.mu.Unlock()
	if packed {
		out = append(out, pack(&t.packer)...)
	}
	if len(out) > 0 {
		err = t.x.Write(out)
	}
	return packed, err
}

// post sends a PDU of our own on t, without waiting. The mutex is held.
func (b *bundle) post(t *tc, p mappdu.PDU) {
	if t == nil || t.sealed || b.life.Err() != nil {
		return
	}
	t.pending = append(t.pending, wire.Framed(p))
	if !t.flushing {
		t.flushing = true
		b.workers.Go(func() { _, _ = b.flush(t, nil) })
	}
}

// seal makes p the last PDU that we send on t (A.9.3). The mutex is held.
func (b *bundle) seal(t *tc, p mappdu.PDU) {
	b.post(t, p)
	t.sealed = true
}

// end stops arbitration and transitions. The mutex is held.
func (b *bundle) end(cause error) {
	b.ending, b.cause = true, cmp.Or(b.cause, cause)
	b.changed.Broadcast()
}

// fail ends the connection from our side. The readers go on until the peer has
// answered, so that what it had sent is still delivered.
func (b *bundle) fail(cause error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.abandon(cause)
}

// abandon is fail with the mutex held.
func (b *bundle) abandon(cause error) {
	if b.ending {
		return
	}
	b.end(cause)
	for _, t := range b.tcs {
		b.seal(t, disconnect(mappdu.ReasonUnspecifiedFailure))
		b.workers.Go(func() { b.closeWrite(t) })
	}
	b.workers.Go(func() {
		select {
		case <-time.After(closePatience):
			b.close()
		case <-b.life.Done():
		}
	})
}

// finish sends a MAPDisconnectRequest on each TC that is not sealed, and closes
// all for writing.
func (b *bundle) finish(reason mappdu.ReasonKind) {
	b.mu.Lock()
	b.end(nil)
	tcs := slices.Clone(b.tcs)
	for _, t := range tcs {
		b.seal(t, disconnect(reason))
	}
	b.mu.Unlock()
	var all sync.WaitGroup
	for _, t := range tcs {
		all.Go(func() { b.closeWrite(t) })
	}
	all.Wait()
}

// closeWrite writes the last of a sealed TC's output. A peer that has gone needs none.
func (b *bundle) closeWrite(t *tc) {
	_, _ = b.flush(t, nil)
	if h, ok := t.socket().(interface{ CloseWrite() error }); ok {
		_ = h.CloseWrite()
	}
}

// close closes the sockets. It does not block.
func (b *bundle) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.end(nil)
	b.stop()
	b.changed.Broadcast()
	for _, t := range b.tcs {
		engine.Cut(t.socket())
	}
}

// eachSocket visits the sockets that have a priority, and returns what the peer
// took on those that have gone.
func (b *bundle) eachSocket(priority int, visit func(net.Conn)) uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, t := range b.tcs {
		if t.has(priority) {
			visit(t.socket())
		}
	}
	return b.retired[priority]
}
