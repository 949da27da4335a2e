// Package tlsconn puts TLS under X.224, for terminals and for MAP alike. Its
// connections close without blocking, and its handshakes tell a peer that uses no
// TLS from one that is refused.
package tlsconn

import (
	"context"
	"crypto/tls"
	"errors"
	"net"

	"github.com/mapgw/mapgw/internal/transport/x224"
)

// ErrPlain is matched by the error of a handshake with a peer that sent a TPKT.
var ErrPlain = errors.New("this end uses TLS and the peer does not")

const tpktVersion = 3

// refusal is a record with a fatal handshake_failure alert (RFC 8446, 6). A caller
// that expects a TPKT knows it by its first octets.
var refusal = []byte{21, 3, 3, 0, 2, 2, 40}

// Client runs the caller's handshake. It does not close c.
func Client(ctx context.Context, c net.Conn, cfg *tls.Config) (net.Conn, error) {
	s := newSocket(c)
	return conn{tls.Client(s, cfg), s}.handshake(ctx)
}

// Server runs the called side's handshake. It does not close c.
func Server(ctx context.Context, c net.Conn, cfg *tls.Config) (net.Conn, error) {
	s := newSocket(c)
	secured, err := conn{tls.Server(s, cfg), s}.handshake(ctx)
	if errors.Is(err, ErrPlain) {
		_, _ = c.Write(refusal) // The call ends either way.
	}
	return secured, err
}

func (c conn) handshake(ctx context.Context) (net.Conn, error) {
	err := c.HandshakeContext(ctx)
	if x224.Busy(c.socket.first) {
		return nil, x224.ErrBusy
	}
	if header, ok := errors.AsType[tls.RecordHeaderError](err); ok && header.RecordHeader[0] == tpktVersion {
		return nil, ErrPlain
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Alerted reports whether a handshake failed because the peer refused it.
func Alerted(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error"
}
