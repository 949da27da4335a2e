package engine

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A fakeStack is a Transport, its IslandConn, that one's Output, and the Layer. It
// sends nothing, and is flushed when the test says so.
type fakeStack struct {
	Transport
	domain *Domain
	conn   *Connection

	flushed, asked, disconnected, stopped atomic.Bool
}

func (*fakeStack) Scheme() string { return "map" }

func (f *fakeStack) Establish(_ context.Context, s Setup) (Established, error) {
	f.domain = s.Domain
	return Established{Island: f}, nil
}

func (f *fakeStack) Start(_ time.Time, c *Connection, l *domain.Link) error {
	f.conn = c
	f.domain.Layer(func() Layer { return f })
	return f.domain.Machine().Bind(l, f, nil)
}

func (*fakeStack) Queued() int64 { return 0 }

func (*fakeStack) Abort() {}

func (f *fakeStack) Flushed() bool {
	f.asked.Store(true)
	return f.flushed.Load()
}

func (f *fakeStack) SendControl(p mcspdu.PDU) {
	if _, ok := p.(*mcspdu.DisconnectProviderUltimatum); ok {
		f.disconnected.Store(true)
	}
}

func (*fakeStack) SendData(*domain.Run) {}

func (f *fakeStack) Close(cause error) {
	_ = f.NetConn().Close()
	f.conn.Ended(cause)
}

// Poll asks for a timer, which is all that wakes the domain in these tests.
func (*fakeStack) Poll(now time.Time) time.Time { return now.Add(time.Millisecond) }

func (f *fakeStack) Stop() { f.stopped.Store(true) }

func connectFake(t *testing.T) (*Provider, *Connection, *fakeStack) {
	server, client := NewProvider(Config{}), NewProvider(Config{})
	t.Cleanup(func() { _ = errors.Join(client.Close(t.Context()), server.Close(t.Context())) })
	must(server.AddDomain(DomainConfig{}))
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() {
		_ = server.Serve(t.Context(), ln, func(ctx context.Context, c net.Conn) (Transport, error) {
			tr, err := AcceptT123(ctx, c)
			return &fakeStack{Transport: tr}, err
		})
	}()
	f := new(fakeStack)
	conn := must(must(client.AddDomain(DomainConfig{})).Connect(t.Context(), func(ctx context.Context) (_ Transport, err error) {
		f.Transport, err = DialT123(ctx, ln.Addr().String())
		return f, err
	}, Call{}))
	return client, conn, f
}

func TestCloseWaitsForTheIslandConn(t *testing.T) {
	p, conn, f := connectFake(t)
	closed := make(chan error)
	go func() { closed <- conn.Close(t.Context()) }()
	for !f.asked.Load() {
		time.Sleep(time.Millisecond)
	}
	if err := f.domain.Do(t.Context(), func(time.Time) {}); err != nil || f.disconnected.Load() {
		t.Errorf("the ultimatum went before the IslandConn was flushed (%v)", err)
	}
	f.flushed.Store(true)
	if err := <-closed; err != nil || !f.disconnected.Load() {
		t.Errorf("Close returned %v; ultimatum sent: %v", err, f.disconnected.Load())
	}
	if err := p.Close(t.Context()); err != nil || !f.stopped.Load() {
		t.Errorf("Close returned %v; Layer stopped: %v", err, f.stopped.Load())
	}
	if f.domain.Post(func(time.Time) {}) {
		t.Error("a stopped domain took an event")
	}
}

func TestCloseReportsAnUnflushedIslandConn(t *testing.T) {
	_, conn, _ := connectFake(t)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := conn.Close(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Close returned %v", err)
	}
}
