package mcs_test

import (
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A rawTC is a transport connection that a test drives PDU by PDU.
type rawTC struct {
	*x224.Conn
	b      *bench
	unread [][]byte
}

func (b *bench) socket(c net.Conn, err error) net.Conn {
	b.ok(err)
	c.SetDeadline(time.Now().Add(patience))
	b.Cleanup(func() { _ = c.Close() })
	return c
}

func (b *bench) rawTC(addr string) *rawTC {
	return &rawTC{Conn: must(x224.Connect(b.socket(net.Dial("tcp", addr)))), b: b}
}

func (c *rawTC) addr() string { return c.NetConn().LocalAddr().String() }

func (c *rawTC) write(tsdus ...[]byte) {
	var framed []byte
	for _, b := range tsdus {
		framed = x224.AppendTSDU(framed, b, x224.DefaultTPDUSize)
	}
	c.b.ok(c.Write([][]byte{framed}))
}

func (c *rawTC) next() (b []byte, err error) {
	if len(c.unread) == 0 {
		c.unread, err = c.Read()
		if err != nil {
			return nil, err
		}
	}
	b = c.unread[0]
	c.unread = c.unread[1:]
	return b, nil
}

func (c *rawTC) exchange(p mcspdu.PDU) mcspdu.PDU {
	c.write(must(mcspdu.AppendConnect(nil, p)))
	return must(mcspdu.DecodeConnect(must(c.next())))
}

func encode(p mcspdu.PDU) []byte { return must(mcspdu.Append(nil, mcspdu.Version2, p)) }

// await returns the next domain PDU of type P.
func await[P mcspdu.PDU](c *rawTC) P {
	c.b.Helper()
	for {
		b, err := c.next()
		c.b.ok(err)
		if p, ok := must(mcspdu.Decode(mcspdu.Version2, b)).(P); ok {
			return p
		}
	}
}

// offer is a version 2 call that takes whatever the domain has.
func offer() *mcspdu.ConnectInitial {
	parameters := func(n, priorities, throughput, size int) mcspdu.DomainParameters {
		return mcspdu.DomainParameters{
			MaxChannelIDs: n, MaxUserIDs: n, MaxTokenIDs: n, NumPriorities: priorities,
			MinThroughput: throughput, MaxHeight: min(n, 100), MaxMCSPDUSize: size, ProtocolVersion: 2,
		}
	}
	return &mcspdu.ConnectInitial{
		Upward:  true,
		Target:  parameters(1000, 4, 0, 16384),
		Minimum: parameters(1, 1, 0, 1056),
		Maximum: parameters(65535, 4, 1<<30, 65535),
	}
}

// A terminal is a version 2 leaf with one user, which does only as it is told.
type terminal struct {
	tcs []*rawTC
	id  mcspdu.UserID
}

func (n *node) terminal(channels ...mcspdu.ChannelID) *terminal {
	first := n.b.rawTC(n.addr)
	t := &terminal{tcs: []*rawTC{first}}
	cr := first.exchange(offer()).(*mcspdu.ConnectResponse)
	for p := 1; p < cr.Parameters.NumPriorities; p++ {
		c := n.b.rawTC(n.addr)
		c.exchange(&mcspdu.ConnectAdditional{CalledConnectID: cr.CalledConnectID, Priority: mcspdu.Priority(p)})
		t.tcs = append(t.tcs, c)
	}
	first.write(encode(&mcspdu.AttachUserRequest{}))
	t.id = await[*mcspdu.AttachUserConfirm](first).Initiator
	for _, ch := range channels {
		first.write(encode(&mcspdu.ChannelJoinRequest{Initiator: t.id, Channel: ch}))
		await[*mcspdu.ChannelJoinConfirm](first)
	}
	return t
}

func (t *terminal) segment(ch mcspdu.ChannelID, p mcspdu.Priority, begin, end bool, data []byte) []byte {
	return encode(&mcspdu.Data{Initiator: t.id, Channel: ch, Priority: p, Begin: begin, End: end, UserData: data})
}

func (t *terminal) message(ch mcspdu.ChannelID, p mcspdu.Priority, data []byte) []byte {
	return t.segment(ch, p, true, true, data)
}

func frame(tsdu []byte) []byte { return x224.AppendTSDU(nil, tsdu, x224.DefaultTPDUSize) }
