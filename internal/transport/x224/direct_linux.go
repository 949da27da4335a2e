//go:build !portable

package x224

import (
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/mapgw/mapgw/internal/transport/intake"
	"github.com/mapgw/mapgw/internal/transport/rawio"
)

// A rawSocket is a directSocket on a descriptor.
type rawSocket struct {
	conn    net.Conn
	raw     syscall.RawConn
	watched intake.Socket // conn, if it must be told what is read from raw
	writer  *rawio.Writer

	attempt func(fd uintptr) bool // read, bound once
	limit   *atomic.Int64
	got     reading
}

// A reading is the outcome of one system call.
type reading struct {
	ws    *workspace // only if n is positive
	n     int
	errno syscall.Errno
}

func openDirect(nc net.Conn) directSocket {
	s := &rawSocket{conn: nc}
	// A wrapper may need to see every Read, so its descriptor is read directly only if
	// it is an intake.Socket.
	if bare, ok := nc.(intake.Socket); ok {
		s.watched = bare
		nc = bare.BareTCP()
	}
	tcp, ok := nc.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	s.raw = raw
	s.writer = rawio.NewWriter(raw)
	s.attempt = s.read
	return s
}

// receive takes a whole batch in one system call, yet holds no buffer while it waits.
func (s *rawSocket) receive(limit *atomic.Int64) (*workspace, []byte, error) {
	s.limit = limit
	err := s.raw.Read(s.attempt)
	r := s.got
	s.got = (reading{})
	if err == nil && r.errno != 0 {
		err = os.NewSyscallError("read", r.errno)
	}
	switch {
	case err != nil:
		return nil, nil, s.opError("read", err)
	case r.n == 0:
		return nil, nil, io.EOF
	case s.watched != nil:
		if err := s.watched.Charge(r.n); err != nil {
			workspaces.Put(r.ws)
			return nil, nil, err
		}
	}
	return r.ws, r.ws.octets[:r.n], nil
}

func (s *rawSocket) read(fd uintptr) (done bool) {
	r := &s.got
	r.ws = borrow()
	r.n, r.errno = rawio.Read(fd, r.ws.octets[:s.limit.Load()])
	if r.n == 0 {
		workspaces.Put(r.ws)
	}
	return r.errno != syscall.EAGAIN
}

func (s *rawSocket) write(pieces [][]byte) error {
	if err := s.writer.Write(pieces); err != nil {
		return s.opError("write", err)
	}
	return nil
}

func (s *rawSocket) offer(pieces [][]byte) int { return s.writer.Offer(pieces) }

// opError words an error of the bare socket as package net would.
func (s *rawSocket) opError(op string, err error) error {
	if raw, ok := errors.AsType[*net.OpError](err); ok {
		err = raw.Err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: s.conn.LocalAddr(), Addr: s.conn.RemoteAddr(), Err: err}
}
