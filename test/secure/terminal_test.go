package secure

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

const t123Port, mapPort = 1503, 1504

// A caller opens connections from one host to one gateway, and speaks for itself.
type caller struct {
	t    *testing.T
	from *lab.Host
	to   *rig.Gateway
}

func (c caller) socket(port uint16) net.Conn {
	c.t.Helper()
	tcp, err := c.from.Dial(c.t.Context(), "tcp", netip.AddrPortFrom(c.to.IPv4, port))
	rig.Must(c.t, err)
	c.t.Cleanup(func() { _ = tcp.Close() })
	rig.Must(c.t, tcp.SetDeadline(time.Now().Add(lab.Patience)))
	return tcp
}

type circuit struct {
	*x224.Conn
	t      *testing.T
	unread [][]byte
}

func (c caller) circuit() *circuit {
	c.t.Helper()
	conn, err := x224.Connect(c.socket(t123Port))
	rig.Must(c.t, err)
	return &circuit{Conn: conn, t: c.t}
}

func framed(tsdu []byte) []byte { return x224.AppendTSDU(nil, tsdu, x224.DefaultTPDUSize) }

func (c *circuit) next() []byte {
	c.t.Helper()
	if len(c.unread) == 0 {
		var err error
		c.unread, err = c.Read()
		rig.Must(c.t, err)
	}
	tsdu := c.unread[0]
	c.unread = c.unread[1:]
	return tsdu
}

func (c *circuit) connect(request mcspdu.PDU) mcspdu.PDU {
	c.t.Helper()
	tsdu, err := mcspdu.AppendConnect(nil, request)
	rig.Must(c.t, err)
	rig.Must(c.t, c.Write([][]byte{framed(tsdu)}))
	answer, err := mcspdu.DecodeConnect(c.next())
	rig.Must(c.t, err)
	return answer
}

func encode(t *testing.T, p mcspdu.PDU) []byte {
	t.Helper()
	tsdu, err := mcspdu.Append(nil, mcspdu.Version2, p)
	rig.Must(t, err)
	return framed(tsdu)
}

// ask sends a request, and returns the next PDU of type P.
func ask[P mcspdu.PDU](c *circuit, request mcspdu.PDU) P {
	c.t.Helper()
	rig.Must(c.t, c.Write([][]byte{encode(c.t, request)}))
	for {
		p, err := mcspdu.Decode(mcspdu.Version2, c.next())
		rig.Must(c.t, err)
		if answer, ok := p.(P); ok {
			return answer
		}
	}
}

// terminal makes a version 2 connection with one user, and returns its first circuit.
func (c caller) terminal() (*circuit, mcspdu.UserID) {
	c.t.Helper()
	least := mcspdu.DomainParameters{MaxChannelIDs: 1, MaxUserIDs: 1, NumPriorities: 1, MaxHeight: 1, MaxMCSPDUSize: 1056, ProtocolVersion: 2}
	most := mcspdu.DomainParameters{
		MaxChannelIDs: 65535, MaxUserIDs: 65535, MaxTokenIDs: 65535, NumPriorities: 4,
		MaxHeight: 65535, MaxMCSPDUSize: 65535, ProtocolVersion: 2,
	}
	first := c.circuit()
	response, ok := first.connect(&mcspdu.ConnectInitial{Upward: true, Target: most, Minimum: least, Maximum: most}).(*mcspdu.ConnectResponse)
	if !ok || response.Result != mcspdu.ResultSuccessful {
		c.t.Fatalf("the gateway answered %+v", response)
	}
	for p := 1; p < response.Parameters.NumPriorities; p++ {
		c.circuit().connect(&mcspdu.ConnectAdditional{CalledConnectID: response.CalledConnectID, Priority: mcspdu.Priority(p)})
	}
	return first, ask[*mcspdu.AttachUserConfirm](first, &mcspdu.AttachUserRequest{}).Initiator
}

// repeat writes b until the gateway hangs up, and reports whether it did.
func repeat(c net.Conn, b []byte) bool {
	for {
		if _, err := c.Write(b); err != nil {
			return !errors.Is(err, os.ErrDeadlineExceeded)
		}
		time.Sleep(10 * time.Millisecond) // so as not to starve the tests beside this one
	}
}

// hungUpOn reads c to its end, and reports whether there is one.
func hungUpOn(c net.Conn) bool {
	_, err := io.Copy(io.Discard, c)
	return !errors.Is(err, os.ErrDeadlineExceeded)
}
