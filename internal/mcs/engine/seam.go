package engine

import (
	"context"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// This file has every interface through which the engine calls a protocol stack.
// Package mapnet lists its implementations in its own seam.go.
var (
	_ Stack      = DialFunc(nil)
	_ Transport  = t123{}
	_ HalfCloser = (*net.TCPConn)(nil)
)

// A Stack makes calls. Its method is unexported, so that a public type can have it, by
// embedding a DialFunc, and show nothing of this package.
type Stack interface{ dialFunc() DialFunc }

// A DialFunc opens the initial TC of a call.
type DialFunc func(ctx context.Context, hostport string) (Transport, error)

func (f DialFunc) dialFunc() DialFunc { return f }

// An IslandStack is a Stack that has package mcs set Call.Island. It lets this module ask for
// that through the public API, whose errors it wants.
type IslandStack struct{ Stack }

// A Multicaster is a Transport whose connection may come to have multicast.
type Multicaster interface {
	// ForgoMulticast, before the set-up, rules that out for good.
	ForgoMulticast()
}

// Dial calls with s, or with plain T.123 if that is nil.
func Dial(ctx context.Context, s Stack, hostport string) (Transport, error) {
	if s == nil {
		return DialT123(ctx, hostport)
	}
	return s.dialFunc()(ctx, hostport)
}

// A TC is a transport connection as MCS sees it (6.2): it carries encoded MCSPDUs in
// order, with back-pressure. One goroutine may read while another writes.
//
// With T.123 a TC is one socket. With MAP its sockets may serve other TCs too, and
// may be replaced while it lives (A.8.2.2).
type TC interface {
	// Read blocks for one MCSPDU and returns all that have arrived. The caller
	// may keep them. It returns io.EOF after an orderly close.
	Read() ([][]byte, error)
	// Write sends MCSPDUs that are framed as x224.AppendTSDU frames them at the
	// default TPDU size.
	Write(framed [][]byte) error
	// SetMaxTSDU bounds the MCSPDUs that Read accepts.
	SetMaxTSDU(n int)
	// SetBatch asks Read to take about n octets at a time.
	SetBatch(n int)
	// CloseRead says that the TC will be read no more, so that a socket which it
	// shares can go on without it.
	CloseRead()
	// NetConn is for deadlines, addresses and closing. It is the socket, or else
	// stands for the sockets.
	NetConn() net.Conn
	// EachSocket visits the real sockets, and returns how many octets the peer took
	// on those that have gone.
	EachSocket(visit func(net.Conn)) (taken uint64)
}

// A HalfCloser is a net.Conn that can end its output and still be read. It is optional
// because a user's listener may give any kind of net.Conn.
type HalfCloser interface{ CloseWrite() error }

// A Transport is the protocol stack under one MCS connection. It begins as the initial
// TC, which the connect and extended-parameter PDUs cross.
type Transport interface {
	TC
	// Scheme names the stack as addresses do: "t123" or "map".
	Scheme() string
	// Additional returns nil, unless an accepted socket is no call, but one more TC of
	// a connection that the stack already has (A.9.1). Then join hands it over, or fails.
	Additional() (join func() error)
	// Establish completes the stack's own set-up, once MCS has agreed on the
	// parameters.
	Establish(ctx context.Context, s Setup) (Established, error)
}

// Setup is what a stack learns of its MCS connection (A.6.1).
type Setup struct {
	// Domain is nil for a passthrough call, which must not get an IslandConn.
	Domain      *Domain
	Calling     bool
	Upward      bool // the peer is the higher provider
	Island      bool // see Call.Island; set only at the calling end
	UnicastOnly bool // see Multicaster; the Transport sets it
	Parameters  mcspdu.DomainParameters
	// Early holds domain PDUs that were read along with the last set-up PDU. The
	// engine takes them as the first input of the top priority's TC. An IslandConn has
	// no way to take them, so Establish must fail rather than return one.
	Early [][]byte
}

// Established says how a connection's domain PDUs travel. At most one field is set.
// With neither, they cross the TCs of the set-up.
type Established struct {
	// TCs replace the Transport's own. There is one for each priority.
	TCs []TC
	// Island carries the PDUs, and the engine neither reads nor writes any.
	Island IslandConn
}

// An IslandConn is a connection in a multicast island (A.3.10). It takes the sockets
// over from the engine. Its methods run on the domain's goroutine.
type IslandConn interface {
	// Start binds l to the machine. The socket has no deadlines by then. Unless Start
	// fails, the IslandConn owns the socket, and calls c.Ended exactly once: when the link
	// has ended and the socket is flushed and closed, or else when its Layer is stopped.
	Start(now time.Time, c *Connection, l *domain.Link) error
	// Queued returns how many octets wait for the socket.
	Queued() int64
	// Flushed reports whether the peer has acknowledged all data that it was owed,
	// so that an orderly close of the connection can lose nothing.
	Flushed() bool
	// Abort closes the sockets at once.
	Abort()
}

// A LateIslandConn is an IslandConn for a connection that began on TCs: see [Handover].
type LateIslandConn interface {
	IslandConn
	// TakeOver stands in for Start, and rebinds l. If the island cannot take l at this
	// moment, it returns false, and is called again after the next batch of events.
	TakeOver(now time.Time, c *Connection, l *domain.Link) bool
}

// A Layer is a state machine that shares a domain's goroutine. MAP's runs the
// domain's islands.
type Layer interface {
	// Poll runs after each batch of events, and at the deadline that it last
	// returned. The zero time means no deadline. It may release holds and feed
	// the machine.
	Poll(now time.Time) time.Time
	// Stop runs last on the domain's goroutine, when Post already refuses. It
	// closes what the Layer still has open and waits for its goroutines.
	Stop()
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
