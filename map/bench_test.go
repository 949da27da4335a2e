package mapnet_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience bounds a test that hangs.
const patience = time.Minute

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A bench is one test's nodes, on loopback.
type bench struct {
	*testing.T
	ctx    context.Context
	cancel context.CancelFunc

	stallTimeout time.Duration // of the sites made from now on
}

func newBench(t *testing.T) *bench {
	t.Parallel()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return &bench{t, ctx, cancel, patience}
}

func (b *bench) ok(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) fails(err error, want string) {
	b.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		b.Fatalf("got error %v, want one with %q", err, want)
	}
}

func (b *bench) until(what string, cond func() bool) {
	b.Helper()
	for !cond() {
		if b.ctx.Err() != nil {
			b.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(time.Millisecond)
	}
}

// later runs f beside the test, and returns a function that waits for its result.
func later[T any](f func() (T, error)) func() (T, error) {
	var v T
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		v, err = f()
	}()
	return func() (T, error) {
		<-done
		return v, err
	}
}

func (b *bench) listen() net.Listener {
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	b.Cleanup(func() { _ = ln.Close() })
	return ln
}

// A site is a provider with one domain, and its MAP node.
type site struct {
	b        *bench
	node     *mapnet.Node
	provider *mcs.Provider
	domain   *mcs.Domain
	addr     string // empty unless it listens
}

// quietSite returns a site that does not listen.
func (b *bench) quietSite(cfg mapnet.Config, d mcs.DomainConfig) *site {
	// A port of its own keeps the groups apart from those of other programs.
	udp := must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	cfg.Port = udp.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	b.ok(udp.Close())
	s := &site{b: b, node: must(mapnet.NewNode(cfg)), provider: mcs.NewProvider(mcs.Config{StallTimeout: b.stallTimeout, HandshakeTimeout: patience})}
	s.domain = must(s.provider.AddDomain(d))
	b.Cleanup(func() {
		_ = s.provider.Close(b.ctx) // A test that cares closes its connections itself.
		_ = s.node.Close()
	})
	return s
}

func (b *bench) site(cfg mapnet.Config) *site {
	return b.quietSite(cfg, mcs.DomainConfig{AcceptHigher: true}).serve()
}

func (s *site) serve() *site {
	ln := &announcer{Listener: s.b.listen(), accepting: make(chan struct{}, 1)}
	s.addr = ln.Addr().String()
	go func() { _ = s.node.Serve(s.b.ctx, s.provider, ln) }()
	<-ln.accepting
	return s
}

type announcer struct {
	net.Listener
	accepting chan struct{}
}

func (a *announcer) Accept() (net.Conn, error) {
	select {
	case a.accepting <- struct{}{}:
	default:
	}
	return a.Listener.Accept()
}

// connect makes s a subordinate of top.
func (s *site) connect(top *site) *mcs.Connection {
	s.b.Helper()
	c, err := s.domain.Connect(s.b.ctx, top.addr, mcs.Call{Transport: s.node})
	s.b.ok(err)
	return c
}

func (s *site) peers() []mcs.ConnectionStatus { return must(s.domain.Status(s.b.ctx)).Connections }

// rearbitrate does so on s's first connection.
func (s *site) rearbitrate(want mapnet.Terms) (mapnet.Terms, error) {
	for len(s.peers()) == 0 {
		time.Sleep(time.Millisecond)
	}
	return s.node.Rearbitrate(s.b.ctx, s.domain, s.peers()[0].Peer, want)
}

func (s *site) attach(channels ...mcs.ChannelID) (*mcs.User, error) {
	u, err := s.domain.Attach(s.b.ctx)
	for _, ch := range channels {
		if err == nil {
			err = u.Join(s.b.ctx, ch)
		}
	}
	return u, err
}

// message returns u's next message.
func (b *bench) message(u *mcs.User) (*mcs.Message, error) {
	for {
		e, err := u.Receive(b.ctx)
		if m, ok := e.(*mcs.Message); ok || err != nil {
			return m, err
		}
	}
}

func (b *bench) hears(u *mcs.User, want []byte) {
	b.Helper()
	m, err := b.message(u)
	b.ok(err)
	if !bytes.Equal(m.Data, want) {
		b.Fatalf("got %d octets, %.40q; want %d, %.40q", len(m.Data), m.Data, len(want), want)
	}
}

// numbered returns message n of a stream. The sizes run from 4 octets to several
// frames of any small payload size.
func numbered(n int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(n)), 1+n*n%701)
}
