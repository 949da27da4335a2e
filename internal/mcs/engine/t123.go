package engine

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/intake"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// t123 is one TC of the T.123 stack. Its MCS connection has one per priority (6.2).
type t123 struct {
	*x224.Conn
	tls *tls.Config // if this end called with TLS
}

func (t123) Scheme() string { return "t123" }

// Additional implements Transport. In T.123 it is MCS that tells such a TC from a call,
// by its Connect-Additional.
func (t123) Additional() func() error { return nil }

func (t123) Establish(context.Context, Setup) (Established, error) { return Established{}, nil }

// CloseRead implements TC. No other TC waits on the socket.
func (t123) CloseRead() {}

func (t t123) EachSocket(visit func(net.Conn)) uint64 {
	visit(t.NetConn())
	return 0
}

// AcceptT123 answers a caller's X.224 connection request. It suits [Provider.Serve].
func AcceptT123(_ context.Context, c net.Conn) (Transport, error) {
	x, err := x224.Accept(c)
	if err != nil {
		return nil, err
	}
	return t123{Conn: x}, nil
}

func dialTCP(ctx context.Context, hostport string) (net.Conn, error) {
	dialer := net.Dialer{Control: avoidPrivacyAddress}
	return dialer.DialContext(ctx, "tcp", hostport)
}

// DialT123 opens a TC to hostport.
func DialT123(ctx context.Context, hostport string) (Transport, error) {
	c, err := dialTCP(ctx, hostport)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { c.SetDeadline(time.Unix(1, 0)) })
	x, err := x224.Connect(c)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("X.224 connection to %s: %w", hostport, err)
	}
	return t123{Conn: x}, nil
}

// additionalTCs returns how many more TCs the connection on t needs.
func additionalTCs(t Transport, p mcspdu.DomainParameters) int {
	if _, ok := t.(t123); !ok {
		return 0
	}
	return min(max(p.NumPriorities, 1), mcspdu.NumPriorities) - 1
}

// dialAdditional opens the caller's TCs for the priorities below top (11.3).
func (h *handshake) dialAdditional(cr *mcspdu.ConnectResponse) error {
	first, _ := h.transport.(t123) // No other stack has additional TCs.
	for i := range additionalTCs(h.transport, cr.Parameters) {
		priority := mcspdu.Priority(i + 1)
		// 11.1: the same address, whatever the host's name resolves to by now.
		t, err := first.dialAnother(h.ctx, h.peer())
		if err != nil {
			return err
		}
		c := h.adopt(t)
		h.tcs = append(h.tcs, c)
		if err := c.writeConnect(&mcspdu.ConnectAdditional{CalledConnectID: cr.CalledConnectID, Priority: priority}); err != nil {
			return err
		}
		res, err := expect[*mcspdu.ConnectResult](c, h.nesting.DecodeConnect)
		if err != nil {
			return err
		}
		if res.Result != mcspdu.ResultSuccessful {
			return &domain.Refusal{Result: res.Result, Detail: fmt.Sprintf("no TC for priority %v", priority)}
		}
	}
	return nil
}

// pendingCalls leads additional TCs to the calls that wait for them (11.2).
type pendingCalls struct {
	mu    sync.Mutex
	calls map[int]*pendingCall
}

// A pendingCall is an answered call that still lacks TCs.
type pendingCall struct {
	id      int
	host    string
	missing map[mcspdu.Priority]bool // guarded by the pendingCalls
	arrived chan additionalTC        // has room for all
}

type additionalTC struct {
	priority mcspdu.Priority
	*bufferedTC
}

// open expects n more TCs from the host at the far end of c. The id is random,
// since whoever knows it can take a TC of the connection.
func (p *pendingCalls) open(c net.Conn, n int) *pendingCall {
	call := &pendingCall{host: intake.HostOf(c), missing: map[mcspdu.Priority]bool{}, arrived: make(chan additionalTC, n)}
	for i := range n {
		call.missing[mcspdu.Priority(i+1)] = true
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for call.id == 0 || p.calls[call.id] != nil {
		var b [4]byte
		_, _ = rand.Read(b[:]) // never fails
		call.id = int(binary.BigEndian.Uint32(b[:]) >> 1)
	}
	if p.calls == nil {
		p.calls = map[int]*pendingCall{}
	}
	p.calls[call.id] = call
	return call
}

// close forgets call, and hangs up on TCs that it did not collect.
func (p *pendingCalls) close(call *pendingCall) {
	p.mu.Lock()
	delete(p.calls, call.id)
	p.mu.Unlock()
	for len(call.arrived) > 0 {
		_ = (<-call.arrived).NetConn().Close()
	}
}

// connect hands tc to the call that it names, if that call wants it.
func (p *pendingCalls) connect(tc *bufferedTC, ca *mcspdu.ConnectAdditional) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	call := p.calls[ca.CalledConnectID]
	if call == nil || call.host != intake.HostOf(tc.NetConn()) || !call.missing[ca.Priority] {
		return false
	}
	delete(call.missing, ca.Priority)
	call.arrived <- additionalTC{ca.Priority, tc}
	return true
}

// awaitAdditional collects the called side's TCs, in any order (11.4).
func (h *handshake) awaitAdditional(call *pendingCall) error {
	n := cap(call.arrived)
	h.tcs = append(h.tcs, make([]*bufferedTC, n)...)
	for range n {
		select {
		case tc := <-call.arrived:
			h.guard(tc.NetConn())
			h.tcs[tc.priority] = tc.bufferedTC
			if err := tc.writeConnect(&mcspdu.ConnectResult{}); err != nil {
				return err
			}
		case <-h.ctx.Done():
			return fmt.Errorf("waiting for %d additional TCs: %w", n, context.Cause(h.ctx))
		}
	}
	return nil
}
