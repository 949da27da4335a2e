package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// maxConnectPDU bounds a set-up PDU, user data included.
const maxConnectPDU = 256 << 10

// A bufferedTC is a TC from which set-up can take PDUs one at a time.
type bufferedTC struct {
	TC
	early [][]byte // read, and not yet taken
	// direct is set if the TC is one X.224 connection that carries MCSPDUs as they are.
	// Then its input can use memory again, and its output can be tried without waiting.
	direct *x224.Conn
}

// Read returns what set-up left unread before it reads on.
func (tc *bufferedTC) Read() ([][]byte, error) {
	if early := tc.early; len(early) > 0 {
		tc.early = nil
		return early, nil
	}
	return tc.TC.Read()
}

// limitBatch asks for reads of about n octets at most, so that an input with a
// small quota holds a small buffer.
func (tc *bufferedTC) limitBatch(n int) { tc.SetBatch(min(n, maxWrite)) }

func (tc *bufferedTC) next() ([]byte, error) {
	for len(tc.early) == 0 {
		var err error
		tc.early, err = tc.TC.Read()
		if err != nil {
			return nil, err
		}
	}
	b := tc.early[0]
	tc.early = tc.early[1:]
	return b, nil
}

func (tc *bufferedTC) write(tsdu []byte) error {
	return tc.Write([][]byte{frame(tsdu)})
}

func (tc *bufferedTC) writeConnect(p mcspdu.PDU) error {
	b, err := mcspdu.AppendConnect(nil, p)
	if err != nil {
		return err
	}
	return tc.write(b)
}

func (tc *bufferedTC) writeExtended(p mcspdu.PDU) error {
	b, err := mcspdu.AppendExtended(nil, p)
	if err != nil {
		return err
	}
	return tc.write(b)
}

func frame(tsdu []byte) []byte {
	return x224.AppendTSDU(make([]byte, 0, x224.HeaderLen+len(tsdu)), tsdu, x224.DefaultTPDUSize)
}

// expect reads a set-up PDU of type P. Non-standard and unknown PDUs may come
// before it (13.11); the handshake's deadline bounds them.
func expect[P mcspdu.PDU](tc *bufferedTC, decode func([]byte) (mcspdu.PDU, error)) (want P, err error) {
	for {
		b, err := tc.next()
		if errors.Is(err, io.EOF) {
			return want, fmt.Errorf("the peer hung up before its %s: %w", want.Name(), err)
		}
		if err != nil {
			return want, fmt.Errorf("reading %s: %w", want.Name(), err)
		}
		p, err := decode(b)
		if _, private := p.(*mcspdu.NonStandard); private || errors.Is(err, mcspdu.ErrUnknownPDU) {
			continue
		}
		if err != nil {
			return want, fmt.Errorf("decoding %s: %w", want.Name(), err)
		}
		if got, ok := p.(P); ok {
			return got, nil
		}
		return want, fmt.Errorf("expected %s, got %s", want.Name(), p.Name())
	}
}

// A handshake owns the sockets of an MCS connection until it is set up. When
// its context ends, whatever blocks on them fails.
type handshake struct {
	ctx       context.Context
	nesting   mcspdu.Nesting
	transport Transport
	selector  []byte        // the peer's calling domain selector, if it called
	tcs       []*bufferedTC // by priority
	sockets   []net.Conn
	stops     []func() bool
}

// guard makes c the handshake's to interrupt and to close.
func (h *handshake) guard(c net.Conn) {
	Tune(c)
	h.sockets = append(h.sockets, c)
	h.arm(c)
}

// arm has the end of the context close c.
func (h *handshake) arm(c net.Conn) {
	h.stops = append(h.stops, context.AfterFunc(h.ctx, func() { _ = c.Close() }))
}

func (h *handshake) adopt(t Transport) *bufferedTC {
	h.guard(t.NetConn())
	t.SetMaxTSDU(maxConnectPDU)
	tc := &bufferedTC{TC: t}
	if plain, ok := t.(t123); ok {
		tc.direct = plain.Conn
	}
	return tc
}

// begin takes t as the initial TC.
func (h *handshake) begin(t Transport) *bufferedTC {
	h.transport = t
	h.tcs = []*bufferedTC{h.adopt(t)}
	return h.tcs[0]
}

func (h *handshake) peer() string { return h.transport.NetConn().RemoteAddr().String() }

func (h *handshake) caller() caller { return callerAt(h.peer(), h.transport.Scheme(), h.selector) }

// establish completes the stack's own set-up. It returns nil if domain PDUs are to
// cross h.tcs.
func (h *handshake) establish(s Setup) (IslandConn, error) {
	for _, tc := range h.tcs {
		tc.SetMaxTSDU(s.Parameters.MaxMCSPDUSize)
	}
	s.Early = h.tcs[0].early
	established, err := h.transport.Establish(h.ctx, s)
	if err != nil {
		return nil, err
	}
	if len(established.TCs) > 0 {
		h.tcs = nil
		for _, tc := range established.TCs {
			h.guard(tc.NetConn())
			tc.SetMaxTSDU(s.Parameters.MaxMCSPDUSize)
			h.tcs = append(h.tcs, &bufferedTC{TC: tc})
		}
		h.tcs[0].early = s.Early
	}
	return established.Island, nil
}

// pass hands the socket to the connection that it belongs to.
func (h *handshake) pass(join func() error) error {
	if err := h.disarm(); err != nil {
		return err
	}
	if err := join(); err != nil {
		return err
	}
	h.handOver()
	return nil
}

// disarm frees the sockets from the context. It fails if that has ended.
func (h *handshake) disarm() error {
	for _, stop := range h.stops {
		if !stop() {
			return context.Cause(h.ctx)
		}
	}
	h.stops = nil
	for _, c := range h.sockets {
		c.SetDeadline(time.Time{})
	}
	return nil
}

// handOver records that the sockets have a new owner.
func (h *handshake) handOver() { h.sockets = nil }

// close hangs up, unless the sockets were handed over.
func (h *handshake) close() {
	for _, stop := range h.stops {
		stop()
	}
	for _, c := range h.sockets {
		_ = c.Close()
	}
}

// explain prefers the end of the context to the socket error that it caused.
func (h *handshake) explain(err error) error {
	if cause := context.Cause(h.ctx); err != nil && cause != nil && !errors.Is(err, cause) {
		return fmt.Errorf("%w (%s)", cause, err.Error())
	}
	return err
}

// handshakeContext bounds one set-up by the timeout and by the provider's life.
func (p *Provider) handshakeContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return p.handshakeContextFor(ctx, p.cfg.HandshakeTimeout)
}

// handshakeContextFor is handshakeContext for a set-up that has only so much time left.
func (p *Provider) handshakeContextFor(ctx context.Context, left time.Duration) (context.Context, context.CancelFunc) {
	ctx, abort := context.WithCancelCause(ctx)
	stop := context.AfterFunc(p.open, func() { abort(ErrClosed) })
	ctx, cancel := context.WithTimeoutCause(ctx, left,
		fmt.Errorf("set-up took over %v: %w", p.cfg.HandshakeTimeout, context.DeadlineExceeded))
	return ctx, func() {
		stop()
		cancel()
		abort(nil)
	}
}
