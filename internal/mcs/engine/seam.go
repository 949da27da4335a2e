package engine

import (
	"context"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// A TC carries encoded MCSPDUs in order, with back-pressure. One goroutine
// may read while another writes.
type TC interface {
	// Read blocks for one MCSPDU and returns all that have arrived. The caller
	// may keep them. It returns io.EOF after an orderly close.
	Read() ([][]byte, error)
	// Write sends MCSPDUs that are framed as x224.AppendTSDU frames them at the
	// default TPDU size.
	Write(framed [][]byte) error
	// SetMaxTSDU bounds the MCSPDUs that Read accepts.
	SetMaxTSDU(n int)
	// NetConn is the socket underneath, for deadlines, addresses and closing.
	NetConn() net.Conn
}

// A Transport is the protocol stack under one MCS connection. The connect and
// extended-parameter PDUs cross its TC.
type Transport interface {
	TC
	// Scheme names the stack as addresses do: "t123" or "map".
	Scheme() string
	// Establish completes the stack's own set-up, once MCS has agreed on the
	// parameters. A nil IslandConn means that domain PDUs of every priority go on
	// crossing the TC.
	Establish(ctx context.Context, s Setup) (IslandConn, error)
}

// A Stack makes calls. Its method is unexported, so that a public type can have it, by
// embedding a DialFunc, and show nothing of this package.
type Stack interface{ dialFunc() DialFunc }

// A DialFunc opens the initial TC of a call.
type DialFunc func(ctx context.Context, hostport string) (Transport, error)

func (f DialFunc) dialFunc() DialFunc { return f }

// Dial calls with s, or with plain T.123 if that is nil.
func Dial(ctx context.Context, s Stack, hostport string) (Transport, error) {
	if s == nil {
		return DialT123(ctx, hostport)
	}
	return s.dialFunc()(ctx, hostport)
}

// A Splitter is a Transport whose priorities can travel apart.
type Splitter interface {
	// Split follows an Establish that gave no IslandConn. It returns a TC for
	// each priority, and these replace the Transport's own. Their sockets may be
	// [Bundled].
	Split() []TC
}

// A Joiner is what an accept function returns for a socket that is no call, but
// one more TC of a connection that its stack already has.
type Joiner interface {
	Transport
	// Join hands the socket to that connection, unless it fails.
	Join() error
}

// Bundled is a TC's net.Conn that stands for real sockets, which may serve
// other TCs too and may be replaced.
type Bundled interface {
	net.Conn
	// EachSocket visits the sockets, and returns how many octets the peer took
	// on those that have gone.
	EachSocket(visit func(net.Conn)) (taken uint64)
	// CloseRead says that the TC will be read no more.
	CloseRead() error
}

// A ViolationError is a TC's read error for input that calls for a
// RejectMCSPDUUltimatum with a given diagnostic (11.16).
type ViolationError struct {
	Diagnostic mcspdu.Diagnostic
	Octets     []byte
	Err        error
}

func (v *ViolationError) Error() string { return v.Err.Error() }

// An EndedError is a TC's error once its stack has ended the connection, at
// either end, for a cause that MCS has no part in.
type EndedError struct{ Cause error }

func (e *EndedError) Error() string { return e.Cause.Error() }
func (e *EndedError) Unwrap() error { return e.Cause }

// Setup is what a stack learns of its MCS connection (A.6.1).
type Setup struct {
	// Domain is nil for a passthrough call, which must not get an IslandConn.
	Domain     *Domain
	Calling    bool
	Upward     bool // the peer is the higher provider
	Parameters mcspdu.DomainParameters
	// Early holds domain PDUs that were read from the TC along with the
	// last set-up PDU. An IslandConn takes them as its first input.
	Early [][]byte
}

// An IslandConn takes a connection's transport over from the engine.
type IslandConn interface {
	// Start runs on the domain's goroutine, with the socket's deadlines cleared.
	// It binds l to the machine. Unless it fails, the IslandConn owns the socket from
	// then on, and calls c.Ended exactly once: when the link has ended and the
	// socket is flushed and closed, or else when its Layer is stopped.
	Start(now time.Time, c *Connection, l *domain.Link) error
	// Flushed runs on the domain's goroutine. It reports whether the peer has
	// acknowledged all data that it was owed, so that an orderly close of the
	// connection can lose nothing.
	Flushed() bool
}

// A Layer is a state machine that shares a domain's goroutine. It is all that
// MCS sees of MAP.
type Layer interface {
	// Poll runs after each batch of events, and at the deadline that it last
	// returned. The zero time means no deadline. It may release holds and feed
	// the machine.
	Poll(now time.Time) time.Time
	// Stop runs last on the domain's goroutine, when Post already refuses. It
	// closes what the Layer still has open and waits for its goroutines.
	Stop()
}
