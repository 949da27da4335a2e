package x224

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// DefaultMaxTSDU is the limit on a received TSDU until SetMaxTSDU changes it.
	DefaultMaxTSDU = 1 << 20

	batchSize = 256 << 10
	idleSize  = 4 << 10
	// A read of minInPlace octets is worth a whole workspace to a reader that has room for one,
	// and so is not copied out of it.
	minInPlace = batchSize / 8
	// writeStep is the most that a Conn with no directSocket writes at once, so that
	// Moved shows a slow peer's progress.
	writeStep = 32 << 10
)

// Conn is a transport connection. One goroutine may read while another writes.
type Conn struct {
	conn     net.Conn
	direct   directSocket // nil unless conn is bare TCP, on Linux
	tpduSize int
	maxTSDU  atomic.Int64
	batch    atomic.Int64

	in      deframer
	idle    []byte // where a Conn with no directSocket waits between TSDUs
	readErr error  // final; reported after the TSDUs that came before it

	read, written atomic.Uint64 // with no directSocket
}

// A directSocket moves whole batches with few system calls. Without one, a Conn uses
// only the methods of net.Conn.
type directSocket interface {
	// receive blocks for up to limit octets, as that is when they come. If any came, the
	// caller gives the workspace back.
	receive(limit *atomic.Int64) (*workspace, []byte, error)
	write(pieces [][]byte) error
	// offer writes what there is room for.
	offer(pieces [][]byte) int
}

// workspace is the large memory that a Conn borrows only while octets are moving.
type workspace struct {
	octets [batchSize]byte
	scan
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func borrow() *workspace { return workspaces.Get().(*workspace) }

func newConn(nc net.Conn, tpduSize int) *Conn {
	c := &Conn{conn: nc, direct: openDirect(nc), tpduSize: tpduSize}
	c.maxTSDU.Store(DefaultMaxTSDU)
	c.batch.Store(batchSize)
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
	b, err := c.readBatch(false)
	if err != nil {
		return nil, err
	}
	return b.TSDUs, nil
}

// ReadBatch is Read for a caller that will give the memory back.
func (c *Conn) ReadBatch() (*Batch, error) { return c.readBatch(true) }

func (c *Conn) readBatch(givesBack bool) (*Batch, error) {
	for c.readErr == nil {
		ws, chunk, err := c.receive()
		if c.direct == nil {
			c.read.Add(uint64(len(chunk)))
		}
		var batch *Batch
		if ws != nil {
			inPlace := givesBack && len(chunk) >= minInPlace && c.batch.Load() == batchSize
			batch, c.readErr = c.in.feed(chunk, ws, inPlace, int(c.maxTSDU.Load()))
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
	if c.direct != nil {
		return c.direct.receive(&c.batch)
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

// Write sends elements that each hold whole TSDUs framed at DefaultTPDUSize, or what
// an Offer has left of them. It changes neither them nor the slice.
func (c *Conn) Write(framed [][]byte) error {
	switch {
	case c.writesDirectly():
		return c.direct.write(framed)
	case c.tpduSize == DefaultTPDUSize && len(framed) == 1:
		return c.writeInSteps(framed[0])
	}
	return c.writeCopied(framed)
}

// Offer is a Write that never waits. It returns how many octets were sent, which may be
// none. The next call must be a Write of the rest, if there is any.
func (c *Conn) Offer(framed [][]byte) int {
	if !c.writesDirectly() {
		return 0
	}
	return c.direct.offer(framed)
}

// writesDirectly reports whether the socket takes what is framed as it is.
func (c *Conn) writesDirectly() bool { return c.direct != nil && c.tpduSize == DefaultTPDUSize }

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
				if err := c.writeInSteps(out); err != nil {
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
	return c.writeInSteps(out)
}

func (c *Conn) writeInSteps(b []byte) error {
	for step := range slices.Chunk(b, writeStep) {
		n, err := c.conn.Write(step)
		c.written.Add(uint64(n))
		if err != nil {
			return err
		}
	}
	return nil
}

// Moved returns how many octets have been read and written, for a caller that cannot ask
// the kernel. It counts none that went by a bare TCP socket on Linux.
func (c *Conn) Moved() (read, written uint64) { return c.read.Load(), c.written.Load() }
