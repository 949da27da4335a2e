package mcs_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"reflect"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

func (b *bench) relayTo(addr string, t mcs.Transport) *node {
	return b.node(mcs.Config{}, mcs.DomainConfig{
		Selectors:   []string{"\x01"},
		Passthrough: &mcs.Passthrough{HostPort: addr, Transport: t},
	})
}

func readTPKT(c net.Conn) []byte {
	p := make([]byte, 1<<16)
	must(io.ReadFull(c, p[:4]))
	p = p[:int(p[2])<<8+int(p[3])]
	must(io.ReadFull(c, p[4:]))
	return p
}

// Both ends replay what the real programs sent, through two gateways. Each must
// get the other's PDUs, strictly encoded, one to a TPDU, and nothing else.
func TestPassthroughOfRealPeers(t *testing.T) {
	for _, name := range []string{"rdesktop", "xfreerdp"} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			ln := b.listen()
			defer ln.Close()
			far := b.relayTo(ln.Addr().String(), nil)
			near := b.relayTo(far.serveSingle(), engine.DialFunc(dialSingle))
			packets := asntest.Transcript(t, name)

			client := b.socket(net.Dial("tcp", near.addr))
			must(client.Write(packets[0].Octets))
			readTPKT(client)
			var server net.Conn
			for i := 2; i < len(packets); i++ {
				from, to := &client, &server
				if !packets[i].FromClient {
					from, to = to, from
				}
				must((*from).Write(packets[i].Octets))
				if server == nil {
					server = b.socket(ln.Accept())
					readTPKT(server)
					must(server.Write(packets[1].Octets))
				}
				sent := packets[i].Octets[x224.HeaderLen:]
				var want []byte
				if i < 4 {
					want = must(mcspdu.AppendConnect(nil, must(mcspdu.DecodeConnect(sent))))
				} else {
					want = encode(must(mcspdu.Decode(mcspdu.Version2, sent)))
				}
				if got := readTPKT(*to); !bytes.Equal(got, frame(want)) {
					t.Fatalf("packet %d arrived as %x, want %x", i, got, frame(want))
				}
			}
			if s := near.status(); !s.Passthrough || len(s.Connections) != 2 {
				t.Errorf("status: %+v", s)
			}
			must(client.Write(must(hex.DecodeString("0300000b06800000000000")))) // a DR
			if rest := must(io.ReadAll(server)); len(rest) > 0 {
				t.Errorf("the server also got %x", rest)
			}
			b.ok(server.Close())
			if rest := must(io.ReadAll(client)); len(rest) > 0 {
				t.Errorf("the client also got %x", rest)
			}
			b.eventually("the call has gone", func() bool { return len(near.status().Connections)+len(far.status().Connections) == 0 })
		})
	}
}

func TestPassthroughWithAllPriorities(t *testing.T) {
	for _, middle := range []string{"t123", "single"} {
		t.Run(middle, func(t *testing.T) {
			b := newBench(t)
			server := b.top()
			far := b.relayTo(server.addr, nil)
			near := b.relayTo(far.addr, nil)
			if middle == "single" {
				near = b.relayTo(far.serveSingle(), engine.DialFunc(dialSingle))
			}
			caller := near.child(mcs.Config{}, mcs.DomainConfig{})
			local, remote := server.attach(7), caller.attach(7)
			for p := mcs.Top; p <= mcs.Low; p++ {
				b.ok(local.Send(b.ctx, 7, numbered(int(p), 50000), p))
				b.event(remote, &mcs.Message{Sender: local.ID(), Channel: 7, Priority: p, Data: numbered(int(p), 50000)})
			}
			if c := server.status().Connections[0]; c.Height != 1 || c.Version != 3 {
				t.Errorf("the server sees %+v", c)
			}
			// No flush: the ultimatum must not pass the data on the way.
			closed := background(func() error {
				return errors.Join(b.stream(remote, 7, 200, bulk, mcs.Low), caller.provider.Close(b.ctx))
			})
			b.hearsStream(local, 0, 200, bulk)
			b.ok(closed())
			server.logs("disconnected", "rn-user-requested")

			other := near.dial()
			b.ok(near.provider.Close(b.ctx))
			b.is(b.end(other), mcs.ReasonDomainDisconnected)
			b.eventually("the server is alone", func() bool { return len(server.status().Connections) == 0 })
		})
	}
}

func TestPassthroughRefusals(t *testing.T) {
	b := newBench(t)
	server := b.node(mcs.Config{Accept: func(_ context.Context, c mcs.Incoming) ([]byte, error) {
		return append([]byte(c.CalledSelector), c.UserData...), mcs.ErrTooManyUsers
	}}, mcs.DomainConfig{Name: "\x01"})
	n := b.relayTo(server.addr, nil)
	_, err := mcs.Dial(b.ctx, "t123://"+n.addr+"/%01", mcs.WithUserData([]byte("hello")))
	want := &mcs.RefusedError{Result: mcs.ErrTooManyUsers, UserData: []byte("\x01hello")}
	if got, _ := errors.AsType[*mcs.RefusedError](err); !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v (%v)", got, err)
	}
	if _, err := n.Attach(b.ctx); err == nil {
		t.Error("a passthrough domain took a user")
	}

	gone := b.listen()
	defer gone.Close()
	go func() {
		if c, err := gone.Accept(); err == nil {
			_ = c.Close()
		}
	}()
	n = b.relayTo(gone.Addr().String(), nil)
	_, err = mcs.Dial(b.ctx, "t123://"+n.addr)
	b.is(err, mcs.ErrUnspecifiedFailure)
	n.logs("uplink", gone.Addr().String())
}

func TestPassthroughEndsBadCallers(t *testing.T) {
	b := newBench(t)
	server := b.top()
	n := b.node(mcs.Config{StallTimeout: 400 * time.Millisecond}, mcs.DomainConfig{Passthrough: &mcs.Passthrough{HostPort: server.addr}})
	u := server.attach()

	bad := n.terminal()
	bad.tcs[0].write([]byte{0xff, 0xff})
	await[*mcspdu.RejectMCSPDUUltimatum](bad.tcs[0])
	for _, tc := range bad.tcs {
		b.ok(tc.NetConn().Close())
	}
	n.logs(bad.tcs[0].addr(), "dc-invalid-PER-encoding")
	b.event(u, &mcs.Detached{User: mcs.UserID(bad.id), Reason: mcs.ReasonDomainDisconnected})

	stuck := n.terminal(7)
	b.flood(u, 7, bulk)
	n.logs(stuck.tcs[0].addr(), "took nothing")
	b.event(u, &mcs.Detached{User: mcs.UserID(stuck.id), Reason: mcs.ReasonDomainDisconnected})
}
