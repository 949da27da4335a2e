package mapnet

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/internal/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

const (
	// A.7.1 only suggests its limit, so take any MAPPDU that a payload size allows.
	maxMAPPDU = 65535
	// maxOpenFlows bounds the flows that are in the middle of an MCSPDU.
	maxOpenFlows = 1024
	// maxNumbered bounds the flows whose frame numbers are remembered. Only
	// multicast has a use for them, so forgetting them all is harmless.
	maxNumbered = 1 << 16
)

// A conn is a MAP connection as an engine.Transport: MCSPDUs in MAPData, on TCP
// alone. Every connection is set up as one. It stays one if arbitration finds no
// multicast protocol in common, and is then the edge of any island on either side.
type conn struct {
	node *Node
	x    *x224.Conn
	terms

	unread  [][]byte // MAPPDUs
	ready   [][]byte // MCSPDUs
	readErr error    // follows ready
	maxPDU  int
	control wire.Assembler
	open    map[wire.Flow]*wire.Assembler

	writing sync.Mutex // the reader writes too, to answer arbitration
	packer  wire.Packer
	frames  map[wire.Flow]uint16
}

// terms is what MCS has agreed on. It is zero while MCS is still setting up.
type terms struct {
	version    mcspdu.Version
	priorities int
	upward     bool
	arbiter    *arbiter
}

func newConn(n *Node, x *x224.Conn) *conn {
	x.SetMaxTSDU(maxMAPPDU)
	return &conn{
		node: n, x: x, packer: wire.Packer{Size: wire.MaxPDU},
		open: map[wire.Flow]*wire.Assembler{}, frames: map[wire.Flow]uint16{},
	}
}

func (c *conn) Scheme() string    { return "map" }
func (c *conn) NetConn() net.Conn { return c.x.NetConn() }
func (c *conn) SetBatch(n int)    { c.x.SetBatch(n) }
func (c *conn) SetMaxTSDU(n int)  { c.maxPDU, c.control.Max = n, n }

func (c *conn) send(p mappdu.PDU) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	return c.x.Write([][]byte{wire.Framed(p)})
}

func malformed(octets []byte, err error) error {
	return &x224.FramingError{Problem: err.Error(), Octets: octets}
}

// next returns the next MAPPDU. One of an unknown type comes as an empty
// non-standard PDU, which every caller ignores.
func (c *conn) next() (mappdu.PDU, error) {
	for len(c.unread) == 0 {
		var err error
		if c.unread, err = c.x.Read(); err != nil {
			return nil, err
		}
	}
	octets := c.unread[0]
	c.unread = c.unread[1:]
	p, err := mappdu.Decode(octets)
	switch {
	case errors.Is(err, mappdu.ErrUnknownPDU):
		return &mappdu.NonStandard{}, nil
	case err != nil:
		return nil, malformed(octets, err)
	}
	return p, nil
}

// Read implements engine.Circuit. During set-up it reads no further than it must,
// since arbitration comes next.
func (c *conn) Read() ([][]byte, error) {
	for c.readErr == nil && (len(c.ready) == 0 || len(c.unread) > 0 && c.arbiter != nil) {
		var p mappdu.PDU
		if p, c.readErr = c.next(); c.readErr == nil {
			c.readErr = c.take(p)
		}
	}
	if ready := c.ready; len(ready) > 0 {
		c.ready = nil
		return ready, nil
	}
	return nil, c.readErr
}

// take acts on a PDU. With no groups on this connection, those about groups and
// paths mean nothing.
func (c *conn) take(pdu mappdu.PDU) error {
	switch p := pdu.(type) {
	case *mappdu.Data:
		return c.takeData(p)
	case *mappdu.DisconnectRequest:
		if p.ConfirmRequired {
			_ = c.send(&mappdu.DisconnectConfirm{}) // the connection is over either way
		}
		return fmt.Errorf("%w: %w", wire.Disconnected(p), io.EOF)
	case *mappdu.ArbitrateProtocolsRequest:
		if c.arbiter == nil {
			return errors.New("arbitration before MCS has connected")
		}
		answer, err := c.arbiter.answer(p)
		if answer != nil {
			err = c.send(answer)
		}
		return err
	case *mappdu.ConnectRequest, *mappdu.ConnectConfirm:
		return fmt.Errorf("%s on an established connection", p.Name())
	}
	return nil
}

func (c *conn) takeData(p *mappdu.Data) (err error) {
	if !p.Descriptor.Present {
		c.ready, err = c.control.Add(c.ready, p.Frames)
		return err
	}
	if c.version == 0 {
		return errors.New("data before MCS has connected")
	}
	flow, err := wire.Identify(p, c.version, c.priorities)
	if err != nil {
		return err
	}
	a := c.open[flow]
	if a == nil {
		a = &wire.Assembler{Max: c.maxPDU}
	}
	from := len(c.ready)
	c.ready, err = a.Add(c.ready, p.Frames)
	for i := from; i < len(c.ready) && !flow.Uniform; i++ {
		c.ready[i] = c.orient(c.ready[i])
	}
	if delete(c.open, flow); a.Open() {
		c.open[flow] = a
	}
	if len(c.open) > maxOpenFlows {
		return fmt.Errorf("more than %d flows are in the middle of an MCSPDU", maxOpenFlows)
	}
	return err
}

// orient makes plain data an indication if it comes from above, and else a
// request. Within the peer's island it may have been either (A.6.3.3).
func (c *conn) orient(pdu []byte) []byte {
	var d mcspdu.Data
	if isData, err := mcspdu.DecodeData(c.version, pdu, &d); err != nil || !isData || d.Uniform || d.Indication == c.upward {
		return pdu // MCS judges whatever is wrong with it.
	}
	d.Indication = c.upward
	return mcspdu.AppendData(nil, c.version, &d)
}

// Write implements engine.Circuit. Consecutive PDUs of one flow share MAPData.
func (c *conn) Write(framed [][]byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	var out, run [][]byte
	var current wire.Flow // zero for control PDUs
	flush := func() {
		if len(run) > 0 {
			out, run = append(out, c.pack(current, run)), run[:0]
		}
	}
	for _, b := range framed {
		for pdu := range x224.TSDUs(b) {
			flow, sendable := c.flowOf(pdu)
			if flow != current {
				flush()
			}
			if current = flow; sendable {
				run = append(run, pdu)
			}
		}
	}
	flush()
	return c.x.Write(out)
}

// flowOf returns the zero Flow for a control PDU. MAP cannot name channel 0, which
// no one can join.
func (c *conn) flowOf(pdu []byte) (f wire.Flow, sendable bool) {
	var d mcspdu.Data
	if c.version == 0 || !mcspdu.DecodeDataHeader(c.version, pdu, &d) {
		return wire.Flow{}, true
	}
	return wire.FlowOf(&d, min(d.Priority, mcspdu.Priority(c.priorities-1))), d.Channel != 0
}

func (c *conn) pack(flow wire.Flow, pdus [][]byte) []byte {
	if flow == (wire.Flow{}) {
		return c.packer.Control(pdus...)
	}
	frame, known := c.frames[flow]
	if !known && len(c.frames) == maxNumbered {
		clear(c.frames)
	}
	framed, _ := c.packer.Data(flow, &frame, pdus)
	c.frames[flow] = frame
	return framed
}
