package mcs_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func (n *node) url() string { return "t123://" + n.addr }

// kill cuts n's connections.
func (n *node) kill() { _ = n.provider.Close(ended()) }

// patient keeps a call alive for longer than any test, so a test fails if it waits for one.
func patient(mcs.Address) ([]mcs.DialOption, error) {
	return []mcs.DialOption{mcs.WithConfig(mcs.Config{StallTimeout: patience, HandshakeTimeout: 2 * patience})}, nil
}

func (b *bench) clientWith(cfg mcs.ClientConfig) *mcs.Client {
	c := must(mcs.NewClient(cfg))
	b.Cleanup(func() { _ = c.Close(ended()) })
	return c
}

func (b *bench) client(gateways ...string) *mcs.Client {
	return b.clientWith(mcs.ClientConfig{Gateways: gateways, Channels: []mcs.ChannelID{7}, Options: patient})
}

// next returns the client's next event, which must be an E. It passes over other users' leaving.
func next[E mcs.Event](b *bench, c *mcs.Client) E {
	b.Helper()
	for {
		event, err := c.Receive(b.ctx)
		b.ok(err)
		if _, left := event.(*mcs.Detached); left {
			continue
		}
		e, ok := event.(E)
		if !ok {
			b.Fatalf("got %#v, want a %T", event, e)
		}
		return e
	}
}

// connectsTo passes over reports that no gateway answers.
func (b *bench) connectsTo(c *mcs.Client, gateway string) *mcs.User {
	b.Helper()
	for {
		event, err := c.Receive(b.ctx)
		b.ok(err)
		if _, waits := event.(*mcs.Unreachable); waits {
			continue
		}
		e, ok := event.(*mcs.Connected)
		if !ok || e.Gateway.String() != gateway {
			b.Fatalf("got %#v, want a connection to %s", event, gateway)
		}
		return e.User
	}
}

// silentPort takes TCP connections, and never answers.
func (b *bench) silentPort() string {
	ln := b.listen()
	b.Cleanup(func() { ln.Close() })
	return "t123://" + ln.Addr().String()
}

// deadPort refuses TCP connections. It is the local port of one, so no listener can take it.
func (b *bench) deadPort() string {
	c := must(net.Dial("tcp", strings.TrimPrefix(b.silentPort(), "t123://")))
	b.Cleanup(func() { c.Close() })
	return "t123://" + c.LocalAddr().String()
}

// gated returns a provider below n that refuses calls until open is set.
func (n *node) gated(open *atomic.Bool) *node {
	return n.child(mcs.Config{Accept: func(context.Context, mcs.Incoming) ([]byte, error) {
		if !open.Load() {
			return nil, errors.New("not yet")
		}
		return nil, nil
	}}, mcs.DomainConfig{})
}

func (n *node) serveMAP() string {
	server := must(mapnet.NewNode(mapnet.Config{}))
	ln := n.b.listen()
	served := background(func() error { return server.Serve(n.b.Context(), n.provider, ln) })
	n.b.Cleanup(func() { n.b.ok(errors.Join(served(), server.Close())) })
	return "map://" + ln.Addr().String()
}

func TestABreakComesAfterAllThatArrivedAndTheNextUserJoinsAgain(t *testing.T) {
	b := newBench(t)
	top := b.top()
	var open atomic.Bool
	first, second := top.child(mcs.Config{}, mcs.DomainConfig{}), top.gated(&open)
	c := b.client(first.url(), second.url())
	old := b.connectsTo(c, first.url())
	b.ok(old.Join(b.ctx, 8))
	b.ok(old.Join(b.ctx, 9))
	b.ok(old.Leave(b.ctx, 9))
	b.ok(old.Grab(b.ctx, 1))

	near := first.attach()
	b.ok(b.stream(near, 7, 100, 100))
	b.ok(first.provider.Close(b.ctx))
	for i := range 100 {
		if m := next[*mcs.Message](b, c); !bytes.Equal(m.Data, numbered(i, 100)) {
			t.Fatalf("message %d begins %.8x", i, m.Data)
		}
	}
	broke := next[*mcs.Break](b, c)
	b.is(broke.Cause, mcs.ReasonDomainDisconnected)
	if old.Send(b.ctx, 7, nil) == nil {
		t.Error("the old user sends after the break")
	}
	b.is(next[*mcs.Unreachable](b, c).Cause, mcs.ErrUserRejected)

	open.Store(true)
	user := b.connectsTo(c, second.url())
	if status := must(user.Test(b.ctx, 1)); status == mcs.TokenSelfGrabbed {
		t.Error("the token outlived its holder")
	}
	far := top.attach()
	for _, ch := range []mcs.ChannelID{9, 8, 7} {
		b.ok(far.Send(b.ctx, ch, nil))
	}
	for _, want := range []mcs.ChannelID{8, 7} {
		if m := next[*mcs.Message](b, c); m.Channel != want {
			t.Errorf("got a message on channel %d, want %d", m.Channel, want)
		}
	}
}

func TestAClientMovesBetweenKindsOfGateway(t *testing.T) {
	b := newBench(t)
	top := b.top()
	clientNode := must(mapnet.NewNode(mapnet.Config{}))
	t.Cleanup(func() { b.ok(clientNode.Close()) })
	secured := top.child(mcs.Config{}, mcs.DomainConfig{})
	tlsAddress, trust := secured.serveTLS()
	nodes := map[string]*node{tlsAddress: secured}
	transports := map[string]mcs.Transport{tlsAddress: mcs.TLS(trust)}
	gateways := []string{tlsAddress}
	for range 2 {
		n := top.child(mcs.Config{}, mcs.DomainConfig{})
		address := n.serveMAP()
		nodes[address] = n
		transports[address] = clientNode
		gateways = append(gateways, address)
	}
	c := b.clientWith(mcs.ClientConfig{
		Gateways: gateways,
		Channels: []mcs.ChannelID{7},
		Options: func(gateway mcs.Address) ([]mcs.DialOption, error) {
			opts, _ := patient(gateway)
			return append(opts, mcs.WithTransport(transports[gateway.String()])), nil
		},
	})
	sender := top.attach()
	for range gateways {
		at := next[*mcs.Connected](b, c).Gateway.String()
		b.ok(sender.Send(b.ctx, 7, []byte(at)))
		if m := next[*mcs.Message](b, c); string(m.Data) != at {
			t.Fatalf("got %q at %s", m.Data, at)
		}
		nodes[at].kill()
		next[*mcs.Break](b, c)
	}
	next[*mcs.Unreachable](b, c)
}

func TestDeadSilentAndHoldingGatewaysArePassedOver(t *testing.T) {
	b := newBench(t)
	never := make(chan struct{})
	holding := b.node(mcs.Config{Delay: func(context.Context, mcs.Incoming) <-chan struct{} { return never }}, mcs.DomainConfig{})
	good := b.top()
	c := b.client(b.deadPort(), b.silentPort(), holding.url(), good.url()+"/other", good.url())
	if e := next[*mcs.Connected](b, c); e.Gateway.String() != good.url() {
		t.Errorf("connected to %s", e.Gateway)
	}
	b.ok(c.Close(b.ctx))
}

func TestASilentGatewayDelaysNoFurtherCallToAnother(t *testing.T) {
	b := newBench(t)
	var open atomic.Bool
	late := b.top().gated(&open)
	c := b.client(b.silentPort(), late.url())
	late.logs("call refused")
	open.Store(true)
	b.connectsTo(c, late.url())
}

func TestACallThatIsAnsweredTooLateLeavesNoUser(t *testing.T) {
	b := newBench(t)
	top := b.top()
	release := make(chan struct{})
	var called atomic.Bool
	slow := top.child(mcs.Config{Accept: func(ctx context.Context, _ mcs.Incoming) ([]byte, error) {
		called.Store(true)
		select {
		case <-release:
		case <-ctx.Done():
		}
		return nil, nil
	}}, mcs.DomainConfig{})
	quick := top.gated(&called)
	c := b.client(slow.url(), quick.url())
	b.connectsTo(c, quick.url())
	close(release)
	slow.logs("call failed")
	if users := top.status().Users; users != 1 {
		t.Errorf("the domain has %d users", users)
	}
}

func TestUnreachableNamesEachGatewayOnOneLine(t *testing.T) {
	b := newBench(t)
	dead, silent := b.deadPort(), b.silentPort()
	c := b.clientWith(mcs.ClientConfig{
		Gateways: []string{dead, silent},
		Options: func(gateway mcs.Address) ([]mcs.DialOption, error) {
			if gateway.String() == dead {
				return patient(gateway)
			}
			return []mcs.DialOption{mcs.WithConfig(mcs.Config{HandshakeTimeout: 50 * time.Millisecond})}, nil
		},
	})
	for range 2 {
		cause := next[*mcs.Unreachable](b, c).Cause
		b.says(cause, "connection refused; "+silent+" did not answer within 50ms")
	}
}

func TestARefusalThatLastsIsAnErrorButNotTheEnd(t *testing.T) {
	b := newBench(t)
	n := b.top()
	errNoKey := errors.New("no key")
	for want, cfg := range map[error]mcs.ClientConfig{
		mcs.ErrNoSuchChannel: {Gateways: []string{n.url()}, Channels: []mcs.ChannelID{50_000}},
		errNoKey:             {Gateways: []string{n.url()}, Options: func(mcs.Address) ([]mcs.DialOption, error) { return nil, errNoKey }},
	} {
		_, err := b.clientWith(cfg).Receive(b.ctx)
		b.is(err, want)
	}

	c := b.client(n.url() + "/sales")
	_, err := c.Receive(b.ctx)
	b.is(err, mcs.ErrNoSuchDomain)
	must(n.provider.AddDomain(mcs.DomainConfig{Name: "sales"}))
	b.eventually("the client connects", func() bool {
		event, _ := c.Receive(b.ctx)
		_, connected := event.(*mcs.Connected)
		return connected
	})
}

func TestCloseFailsOnlyIfABreakMayHaveLostMessages(t *testing.T) {
	for name, flushed := range map[string]bool{"flushed": true, "not flushed": false} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			first, second := b.top(), b.top()
			gateways := map[string]*node{first.url(): first, second.url(): second}
			c := b.client(first.url(), second.url())
			e := next[*mcs.Connected](b, c)
			b.ok(e.User.Send(b.ctx, 7, []byte("before")))
			if flushed {
				b.ok(e.User.Flush(b.ctx))
			}
			gateways[e.Gateway.String()].kill()
			if broke := next[*mcs.Break](b, c); broke.MayHaveLost == flushed {
				t.Errorf("got %+v", broke)
			}
			b.ok(next[*mcs.Connected](b, c).User.Send(b.ctx, 7, []byte("after")))
			if err := c.Close(b.ctx); (err == nil) != flushed {
				t.Errorf("Close returned %v", err)
			}
		})
	}
}

func TestAContextOrALongMessageMakesNoBreak(t *testing.T) {
	b := newBench(t)
	n := b.top()
	c := b.clientWith(mcs.ClientConfig{
		Gateways: []string{n.url()},
		Channels: []mcs.ChannelID{7},
		Options: func(mcs.Address) ([]mcs.DialOption, error) {
			return []mcs.DialOption{mcs.WithConfig(mcs.Config{MaxMessageSize: 4, HandshakeTimeout: patience})}, nil
		},
	})
	b.connectsTo(c, n.url())
	_, err := c.Receive(ended())
	b.is(err, context.Canceled)
	sender := n.attach()
	b.ok(sender.Send(b.ctx, 7, []byte("too long")))
	b.ok(sender.Send(b.ctx, 7, []byte("fits")))
	_, err = c.ReceiveBatch(b.ctx)
	if _, ok := errors.AsType[*mcs.MessageTooLargeError](err); !ok {
		t.Fatalf("got %v", err)
	}
	if m, ok := must(c.ReceiveBatch(b.ctx))[0].(*mcs.Message); !ok || string(m.Data) != "fits" {
		t.Fatalf("got %#v", m)
	}
}

func TestCloseEndsAReceiveThatWaits(t *testing.T) {
	b := newBench(t)
	n := b.top()
	connected, calling := b.client(n.url()), b.client(b.silentPort())
	b.connectsTo(connected, n.url())
	for _, c := range []*mcs.Client{connected, calling} {
		received := background(func() error {
			_, err := c.Receive(b.ctx)
			return err
		})
		b.ok(c.Close(b.ctx))
		b.is(received(), mcs.ErrClosed)
	}
	b.eventually("the user has gone", func() bool { return n.status().Users == 0 })
}

func TestAClientNeedsGoodAddresses(t *testing.T) {
	b := newBench(t)
	_, err := mcs.NewClient(mcs.ClientConfig{})
	b.says(err, "needs the address of a gateway")
	_, err = mcs.NewClient(mcs.ClientConfig{Gateways: []string{b.deadPort(), "http://127.0.0.1"}})
	b.says(err, `address "http://127.0.0.1"`)
	_, err = b.client("map://127.0.0.1:1").Receive(b.ctx)
	b.says(err, "needs a MAP node")
}
