package mcs_test

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

// knock opens a TC to n from one of loopback's addresses.
func (n *node) knock(from byte) (net.Conn, error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, from)}}
	c := n.b.socket(dialer.Dial("tcp", n.addr))
	_, err := x224.Connect(c)
	return c, err
}

func TestCallsPastALimitAreRefusedAtOnce(t *testing.T) {
	for what, cfg := range map[string]mcs.Config{
		"TCP connections": {MaxConnections: 3, MaxConnectionsPerAddress: 2},
		"calls in set-up": {MaxHandshakes: 3, MaxHandshakesPerAddress: 2},
	} {
		t.Run(what, func(t *testing.T) {
			b := newBench(t)
			n := b.node(cfg, mcs.DomainConfig{})
			first := must(n.knock(2))
			must(n.knock(2))
			_, err := n.knock(2)
			b.is(err, x224.ErrBusy)
			n.logs("127.0.0.2", "address is at the limit of 2 "+what)
			must(n.knock(3))
			_, err = n.knock(4)
			b.is(err, x224.ErrBusy)
			n.logs("127.0.0.4", "limit of 3 "+what)
			if got := n.provider.Refused(); got != 2 {
				t.Errorf("%d refusals were counted", got)
			}

			b.ok(first.Close())
			b.eventually("there is room again", func() bool { _, err := n.knock(2); return err == nil })
			n.provider.SetCallLimits(mcs.Config{})
			must(n.knock(2))
		})
	}
}

func TestAnEndedConnectionFreesItsPlaces(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{MaxConnections: 4}, mcs.DomainConfig{})
	for i := range 4 {
		var u *mcs.User
		b.eventually("a call fits", func() bool { u, _ = mcs.Dial(b.ctx, "t123://"+n.addr); return u != nil })
		if _, err := mcs.Dial(b.ctx, "t123://"+n.addr); err == nil || !strings.Contains(err.Error(), "limit on connections") {
			t.Errorf("a call too many got %v", err)
		}
		if i%2 == 0 {
			b.ok(u.Close(b.ctx))
		} else {
			_ = u.Close(ended())
		}
	}
}

func TestAConnectInitialIsBounded(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{MaxConnectSize: 1000}, mcs.DomainConfig{})
	if _, err := mcs.Dial(b.ctx, "t123://"+n.addr, mcs.WithUserData(make([]byte, 1000))); err == nil {
		t.Fatal("the call succeeded")
	}
	n.logs("limit of 1000 octets")
	b.joined(must(mcs.Dial(b.ctx, "t123://"+n.addr, mcs.WithUserData(make([]byte, 800)))), nil)
}

func TestCallsInSetUpShareABoundThatSparesOrdinaryOnes(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{MaxHandshakeMemory: 50_000}, mcs.DomainConfig{})
	unfinished := x224.AppendTSDU(nil, make([]byte, 41_000), x224.DefaultTPDUSize)[:40_000]
	callers := []net.Conn{must(n.knock(2)), must(n.knock(3))}
	for _, c := range callers {
		must(c.Write(unfinished))
	}
	n.logs("calls in set-up are at their limit of 50000 octets")
	// What follows set-up is not counted.
	receiver, sender := n.dial(7), n.dial()
	sent := background(func() error { return b.stream(sender, 7, 10, 20_000) })
	b.hearsStream(receiver, 0, 10, 20_000)
	b.ok(sent())

	for _, c := range callers {
		b.ok(c.Close())
	}
	b.eventually("a large call fits", func() bool {
		u, err := mcs.Dial(b.ctx, "t123://"+n.addr, mcs.WithUserData(make([]byte, 50_000)))
		return err == nil && u.Close(b.ctx) == nil
	})
}

func TestNestingIsBounded(t *testing.T) {
	b := newBench(t)
	// A Connect-Initial has its parameters one level down.
	n := b.node(mcs.Config{MaxNesting: 1}, mcs.DomainConfig{})
	if _, err := mcs.Dial(b.ctx, "t123://"+n.addr); err == nil {
		t.Fatal("the call succeeded")
	}
	n.logs("nested more than 1 deep")

	// The deepest PDUs of version 1 are those of a merge.
	cfg, v1 := mcs.Config{MaxNesting: 8}, mcs.DomainConfig{Maximum: mcs.Parameters{Version: 1}}
	top, lower := b.node(cfg, v1), b.node(cfg, v1)
	receiver := lower.attach(7)
	must(receiver.Convene(b.ctx))
	must(lower.Connect(b.ctx, top.addr, mcs.Call{}))
	b.ok(receiver.Join(b.ctx, 8))
	b.ok(top.attach().Send(b.ctx, 8, []byte("through")))
	b.hears(receiver, "through")
}

func TestAMergeThatIsNeverConfirmedEndsItsConnection(t *testing.T) {
	b := newBench(t)
	lower := b.node(mcs.Config{MergeTimeout: 100 * time.Millisecond}, mcs.DomainConfig{Maximum: mcs.Parameters{Priorities: 1, Version: 2}})
	lower.attach(7)
	ln := b.listen()
	defer ln.Close()
	connected := background(func() error {
		_, err := lower.Connect(b.ctx, ln.Addr().String(), mcs.Call{})
		return err
	})
	higher := &rawTC{Conn: must(x224.Accept(b.socket(ln.Accept()))), b: b}
	ci := must(mcspdu.DecodeConnect(must(higher.next()))).(*mcspdu.ConnectInitial)
	higher.write(must(mcspdu.AppendConnect(nil, &mcspdu.ConnectResponse{Parameters: ci.Target})))
	await[*mcspdu.MergeChannelsRequest](higher)
	await[*mcspdu.DisconnectProviderUltimatum](higher)
	b.ok(higher.NetConn().Close())
	if err := connected(); err == nil || !strings.Contains(err.Error(), "did not confirm the merge") {
		t.Errorf("the call ended with %v", err)
	}
	lower.attach(7)
}
