package mapnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// maxEarly bounds the MAPData that a peer may send before arbitration has ended.
const maxEarly = 256

// A transport is a MAP connection as an engine.Transport. While MCS sets up, it is one
// TC with control PDUs on it. Arbitration then makes it a mapConn, which an islandConn
// takes into an island if the nodes have a multicast protocol in common, or agree on a bare
// connection. Otherwise it is a unicastConn, and the edge of any island on either side,
// until a handover.
type transport struct {
	node        *Node
	tc          *tc // the initial one
	control     wire.Assembler
	mapConn     *mapConn // once established
	unicastOnly bool     // see ForgoMulticast
	// additional is set if the caller has named a MAP connection that exists already.
	additional *mappdu.ConnectRequest
}

func (c *transport) Scheme() string    { return "map" }
func (c *transport) NetConn() net.Conn { return c.tc.socket() }
func (c *transport) SetMaxTSDU(n int)  { c.control.Max = n }

func (c *transport) SetBatch(n int) { c.tc.x.SetBatch(n) }

// ForgoMulticast implements engine.Multicaster.
func (c *transport) ForgoMulticast() { c.unicastOnly = true }

// CloseRead implements engine.TC. During set-up no other TC waits on the socket.
func (*transport) CloseRead() {}

// EachSocket implements engine.TC.
func (c *transport) EachSocket(visit func(net.Conn)) uint64 {
	visit(c.tc.socket())
	return 0
}

// Read implements engine.TC. It reads no further than it must, since
// arbitration comes next.
func (c *transport) Read() (pdus [][]byte, err error) {
	for len(pdus) == 0 && err == nil {
		var pdu mappdu.PDU
		pdu, err = c.tc.next()
		switch p := pdu.(type) {
		case nil:
		case *mappdu.Data:
			if p.Descriptor.Present {
				return nil, errors.New("data before MCS has connected")
			}
			pdus, err = c.control.Add(nil, p.Frames)
		case *mappdu.DisconnectRequest:
			if p.ConfirmRequired {
				_ = c.tc.send(&mappdu.DisconnectConfirm{}) // the connection is over either way
			}
			err = fmt.Errorf("%w: %w", wire.Disconnected(p), io.EOF)
		default:
			err = fmt.Errorf("%s before MCS has connected", p.Name())
		}
	}
	return pdus, err
}

// Write implements engine.TC.
func (c *transport) Write(framed [][]byte) error {
	var pdus [][]byte
	for _, b := range framed {
		pdus = slices.AppendSeq(pdus, x224.TSDUs(b))
	}
	return c.tc.x.Write([][]byte{c.tc.packer.Control(pdus...)})
}

// Establish implements engine.Transport: it arbitrates the protocols (A.8.2), and
// completes the set of TCs (A.8.2.1).
func (c *transport) Establish(ctx context.Context, s engine.Setup) (engine.Established, error) {
	s.UnicastOnly = c.unicastOnly
	mc := newMAPConn(c.node, c.tc, s)
	err := c.arbitrate(ctx, mc)
	early := len(s.Early) > 0 || c.control.Open()
	inIsland := mc.menu.InIsland()
	if err == nil && inIsland && early {
		err = errors.New("domain PDUs came along with the last PDU of the set-up")
	}
	if err != nil {
		mc.finish(mappdu.ReasonUnspecifiedFailure)
		engine.Linger(c.NetConn())
		mc.close()
		return engine.Established{}, fmt.Errorf("MAP arbitration: %w", err)
	}
	c.mapConn = mc
	c.node.track(mc)
	if inIsland {
		return engine.Established{Island: &islandConn{mapConn: mc}}, nil
	}
	return engine.Established{TCs: newUnicastConn(c)}, nil
}

// arbitrate runs the first arbitration. It leaves any MAPData unread.
func (c *transport) arbitrate(ctx context.Context, mc *mapConn) error {
	if mc.menu.Calling {
		mc.mu.Lock()
		mc.request(mc.menu.First())
		mc.mu.Unlock()
	}
	var early [][]byte
	for {
		octets, err := c.tc.nextOctets()
		if err != nil {
			return err
		}
		if mappdu.IsData(octets) {
			early = append(early, octets)
			if len(early) > maxEarly {
				return errors.New("the peer sends MCSPDUs, and does not arbitrate")
			}
			continue
		}
		p, err := decode(octets)
		if err != nil {
			return err
		}
		if p, ok := p.(*mappdu.DisconnectRequest); ok {
			mc.disconnected(c.tc, p)
			return wire.Disconnected(p)
		}
		connect, err := mc.arbitrate(ctx, p)
		if err != nil {
			return err
		}
		if connect != nil {
			c.tc.unread = append(early, c.tc.unread...)
			return connect(ctx)
		}
	}
}
