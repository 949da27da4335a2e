package tlsconn

import (
	"crypto/tls"
	"net"
	"os"
	"syscall"

	"github.com/mapgw/mapgw/internal/transport/intake"
)

// A conn sends no close_notify, which would block for seconds on a peer that does not
// read. MCS and MAP end a connection with PDUs of their own, so a cut still shows.
type conn struct {
	*tls.Conn
	socket *socket
}

func (c conn) NetConn() net.Conn { return c.socket.Conn }

func (c conn) Close() error { return c.socket.Close() }

func (c conn) CloseWrite() error {
	if half, ok := c.socket.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return c.Conn.CloseWrite()
}

// ReadArrived reads what has arrived, and never waits. Read returns one record at most,
// which is too small a batch. An error is left for the next Read to find.
func (c conn) ReadArrived(p []byte) (n int) {
	c.socket.noWait = true
	defer func() { c.socket.noWait = false }()
	for n < len(p) {
		more, err := c.Read(p[n:])
		n += more
		if err != nil {
			break
		}
	}
	return n
}

// A socket is what TLS reads from.
type socket struct {
	net.Conn
	raw    syscall.RawConn // nil if there is no descriptor
	noWait bool
	first  []byte // the start of the input, up to its capacity
}

func newSocket(c net.Conn) *socket {
	s := &socket{Conn: c, first: make([]byte, 0, 16)}
	if bare, ok := c.(intake.Socket); ok {
		c = bare.BareTCP()
	}
	if tcp, ok := c.(*net.TCPConn); ok {
		s.raw, _ = tcp.SyscallConn() // Without it, batches are smaller.
	}
	return s
}

func (s *socket) Read(p []byte) (n int, err error) {
	if !s.noWait {
		n, err = s.Conn.Read(p)
		s.first = append(s.first, p[:min(n, cap(s.first)-len(s.first))]...)
		return n, err
	}
	if s.raw != nil {
		n, err = readArrived(s.raw, p)
	}
	switch {
	case n > 0:
		if watched, ok := s.Conn.(intake.Socket); ok {
			if err := watched.Charge(n); err != nil {
				return 0, err
			}
		}
		return n, nil
	case err != nil:
		// The kernel reports a reset only once. TLS keeps an error that is not temporary.
		return 0, &net.OpError{Op: "read", Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: err}
	}
	return 0, os.ErrDeadlineExceeded
}
