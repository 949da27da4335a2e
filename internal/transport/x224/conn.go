package x224

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/mapgw/mapgw/internal/transport/intake"
	"github.com/mapgw/mapgw/internal/transport/rawio"
)

const (
	// DefaultMaxTSDU is the limit on a received TSDU until SetMaxTSDU changes it.
	DefaultMaxTSDU = 1 << 20

	batchSize = 256 << 10
	idleSize  = 4 << 10
)

// Conn is a transport connection. One goroutine may read while another writes.
type Conn struct {
	conn     net.Conn
	socket   syscall.RawConn // nil unless conn is bare TCP
	watched  intake.Socket   // conn, if it must be told what is read from socket
	tpduSize int
	maxTSDU  atomic.Int64
	batch    atomic.Int64

	in      deframer
	idle    []byte // where a Conn with no socket waits between TSDUs
	readErr error  // final; reported after the TSDUs that came before it

	attempt func(fd uintptr) bool // readSocket, bound once
	got     reading

	writer *rawio.Writer // nil unless socket takes what is framed as it is
}

// workspace is the large memory that a Conn borrows only while octets are moving.
type workspace struct {
	octets [batchSize]byte
	scan
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func borrow() *workspace { return workspaces.Get().(*workspace) }

func newConn(nc net.Conn, tpduSize int) *Conn {
	c := &Conn{conn: nc, tpduSize: tpduSize}
	c.maxTSDU.Store(DefaultMaxTSDU)
	c.batch.Store(batchSize)
	// A wrapper may need to see every Read, so its descriptor is read directly only if
	// it is an intake.Socket.
	if bare, ok := nc.(intake.Socket); ok {
		c.watched = bare
		nc = bare.BareTCP()
	}
	if tcp, ok := nc.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			c.socket = raw
			c.attempt = c.readSocket
			if tpduSize == DefaultTPDUSize {
				c.writer = rawio.NewWriter(raw)
			}
		}
	}
	return c
}

// NetConn returns the underlying connection.
func (c *Conn) NetConn() net.Conn { return c.conn }

// SetMaxTSDU makes Read fail with a *TooLargeError on a TSDU of more than n octets.
func (c *Conn) SetMaxTSDU(n int) { c.maxTSDU.Store(int64(n)) }

// SetBatch makes Read take about n octets from the network at a time, and no
// more than the default of 256 KiB. A longer TSDU still arrives whole.
func (c *Conn) SetBatch(n int) { c.batch.Store(int64(min(max(n, HeaderLen), batchSize))) }

// Read blocks for one TSDU, and returns all that have arrived whole. They share
// one fresh buffer, which the caller owns.
//
// The error is io.EOF after a DR or a close between TSDUs, io.ErrUnexpectedEOF
// after a close inside one, a *FramingError, a *TooLargeError, or that of the
// network. Read may be called again after a timeout; other errors are final.
func (c *Conn) Read() ([][]byte, error) {
	b, err := c.ReadBatch()
	if err != nil {
		return nil, err
	}
	return b.TSDUs, nil
}

// ReadBatch is Read for a caller that may give the memory back.
func (c *Conn) ReadBatch() (*Batch, error) {
	for c.readErr == nil {
		ws, chunk, err := c.receive()
		var batch *Batch
		if ws != nil {
			batch, c.readErr = c.in.feed(chunk, &ws.scan, int(c.maxTSDU.Load()))
			workspaces.Put(ws)
		}
		timeout := errors.Is(err, os.ErrDeadlineExceeded)
		if c.readErr == nil && !timeout {
			c.readErr = err
			if errors.Is(err, io.EOF) && !c.in.between() {
				c.readErr = io.ErrUnexpectedEOF
			}
		}
		if batch != nil {
			return batch, nil
		}
		if timeout {
			return nil, err
		}
	}
	return nil, c.readErr
}

// receive blocks for some octets. If any came, the caller gives the workspace back.
func (c *Conn) receive() (*workspace, []byte, error) {
	if c.socket != nil {
		return c.receiveSocket()
	}
	// With ReadArrived, as over TLS, a peer that stops inside a TSDU pins no workspace.
	eager, isEager := c.conn.(interface{ ReadArrived(p []byte) int })
	if !isEager && !c.in.between() {
		ws := borrow()
		n, err := c.conn.Read(ws.octets[:c.batch.Load()])
		return ws, ws.octets[:n], err
	}
	if c.idle == nil {
		c.idle = make([]byte, idleSize)
	}
	n, err := c.conn.Read(c.idle[:min(idleSize, c.batch.Load())])
	ws := borrow()
	copy(ws.octets[:], c.idle[:n])
	if isEager && err == nil {
		n += eager.ReadArrived(ws.octets[n:max(n, int(c.batch.Load()))])
	}
	return ws, ws.octets[:n], err
}

// receiveSocket takes a whole batch in one system call, yet holds no buffer while it waits.
func (c *Conn) receiveSocket() (*workspace, []byte, error) {
	err := c.socket.Read(c.attempt)
	r := c.got
	c.got = (reading{})
	if err == nil && r.errno != 0 {
		err = os.NewSyscallError("read", r.errno)
	}
	switch {
	case err != nil:
		return nil, nil, c.opError("read", err)
	case r.n == 0:
		return nil, nil, io.EOF
	case c.watched != nil:
		if err := c.watched.Charge(r.n); err != nil {
			workspaces.Put(r.ws)
			return nil, nil, err
		}
	}
	return r.ws, r.ws.octets[:r.n], nil
}

// A reading is the outcome of one system call.
type reading struct {
	ws    *workspace // only if n is positive
	n     int
	errno syscall.Errno
}

func (c *Conn) readSocket(fd uintptr) (done bool) {
	r := &c.got
	r.ws = borrow()
	r.n, r.errno = rawio.Read(fd, r.ws.octets[:c.batch.Load()])
	if r.n == 0 {
		workspaces.Put(r.ws)
	}
	return r.errno != syscall.EAGAIN
}

// opError words an error of the bare socket as package net would.
func (c *Conn) opError(op string, err error) error {
	if raw, ok := errors.AsType[*net.OpError](err); ok {
		err = raw.Err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.conn.LocalAddr(), Addr: c.conn.RemoteAddr(), Err: err}
}

// Write sends elements that each hold whole TSDUs framed at DefaultTPDUSize, or what
// an Offer has left of them. It changes neither them nor the slice.
func (c *Conn) Write(framed [][]byte) error {
	switch {
	case c.writer != nil:
		if err := c.writer.Write(framed); err != nil {
			return c.opError("write", err)
		}
		return nil
	case c.tpduSize == DefaultTPDUSize && len(framed) == 1:
		_, err := c.conn.Write(framed[0])
		return err
	}
	return c.writeCopied(framed)
}

// Offer is a Write that never waits. It returns how many octets were sent, which may be
// none. The next call must be a Write of the rest, if there is any.
func (c *Conn) Offer(framed [][]byte) int {
	if c.writer == nil {
		return 0
	}
	return c.writer.Offer(framed)
}

// writeCopied cuts TPDUs to the size that the peer named, and gathers them
// into large writes for a connection that has no writev.
func (c *Conn) writeCopied(framed [][]byte) error {
	ws := borrow()
	defer workspaces.Put(ws)
	out := ws.octets[:0]
	for _, rest := range framed {
		for len(rest) > 0 {
			// Half a batch is room for any TPDU, however finely it is cut.
			if len(out) > batchSize/2 {
				if _, err := c.conn.Write(out); err != nil {
					return err
				}
				out = out[:0]
			}
			var data []byte
			var last bool
			data, last, rest = cutDT(rest)
			out = appendDTs(out, data, c.tpduSize, last)
		}
	}
	if len(out) == 0 {
		return nil
	}
	_, err := c.conn.Write(out)
	return err
}
