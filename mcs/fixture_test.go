package mcs_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"log/slog"
	"net"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mapgw/mapgw/mcs"
)

func TestMain(m *testing.M) {
	// Many tests sit out a timeout of the provider's, and need no core meanwhile.
	check(flag.Set("test.parallel", "8"))
	goleak.VerifyTestMain(m)
}

// patience bounds every wait. Only a failing test reaches it.
const patience = time.Minute

// A bench builds providers and users on loopback, and ends them with the test.
type bench struct {
	*testing.T
	ctx context.Context
}

func newBench(t *testing.T) *bench {
	t.Parallel()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return &bench{t, ctx}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (b *bench) ok(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) is(err, want error) {
	b.Helper()
	if !errors.Is(err, want) {
		b.Fatalf("got error %v, want %v", err, want)
	}
}

func (b *bench) eventually(what string, cond func() bool) {
	b.Helper()
	for !cond() {
		if b.ctx.Err() != nil {
			b.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

// background runs f, and returns a function that waits for its result.
func background(f func() error) func() error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return sync.OnceValue(func() error { return <-result })
}

// ended is a context that makes a Close cut everything at once.
func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

type logBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.String()
}

// A node is a listening provider with one domain.
type node struct {
	*mcs.Domain
	b        *bench
	provider *mcs.Provider
	addr     string
	log      *logBuffer
}

func (b *bench) listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

func (b *bench) node(cfg mcs.Config, dc mcs.DomainConfig) *node {
	n := &node{b: b, log: &logBuffer{}}
	cfg.Logger = slog.New(slog.NewTextHandler(n.log, nil))
	if cfg.StallTimeout == 0 {
		cfg.StallTimeout = patience
	}
	if cfg.HandshakeTimeout == 0 {
		cfg.HandshakeTimeout = patience
	}
	n.provider = mcs.NewProvider(cfg)
	n.Domain = must(n.provider.AddDomain(dc))
	ln := b.listen()
	n.addr = ln.Addr().String()
	served := background(func() error { return n.provider.Serve(b.ctx, ln) })
	b.Cleanup(func() {
		if b.Failed() {
			b.Logf("log of %s:\n%s", n.addr, n.log)
		}
		_ = n.provider.Close(ended())
		if err := served(); err != nil {
			b.Error(err)
		}
	})
	return n
}

func (b *bench) top() *node { return b.node(mcs.Config{}, mcs.DomainConfig{}) }

// child returns a new provider below n.
func (n *node) child(cfg mcs.Config, dc mcs.DomainConfig) *node {
	c := n.b.node(cfg, dc)
	must(c.Connect(n.b.ctx, n.addr, mcs.Call{}))
	return c
}

func (n *node) status() mcs.Status { return must(n.Status(n.b.ctx)) }

func (n *node) queued() (total int64) {
	for _, c := range n.status().Connections {
		total += c.Queued
	}
	return total
}

// logs waits for a log line that holds all the words.
func (n *node) logs(words ...string) {
	n.b.Helper()
	n.b.eventually("the log has "+strings.Join(words, ", "), func() bool {
		return slices.ContainsFunc(strings.Split(n.log.String(), "\n"), func(line string) bool {
			return !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(line, w) })
		})
	})
}

func (n *node) attach(channels ...mcs.ChannelID) *mcs.User {
	return n.b.joined(must(n.Attach(n.b.ctx)), channels)
}

func (n *node) dial(channels ...mcs.ChannelID) *mcs.User {
	u := must(mcs.Dial(n.b.ctx, "t123://"+n.addr, mcs.WithConfig(mcs.Config{StallTimeout: patience})))
	return n.b.joined(u, channels)
}

func (b *bench) joined(u *mcs.User, channels []mcs.ChannelID) *mcs.User {
	b.Cleanup(func() { _ = u.Close(ended()) })
	for _, ch := range channels {
		b.ok(u.Join(b.ctx, ch))
	}
	return u
}

// message returns u's next message, passing over other events.
func (b *bench) message(u *mcs.User) *mcs.Message {
	b.Helper()
	for {
		e, err := u.Receive(b.ctx)
		b.ok(err)
		if m, ok := e.(*mcs.Message); ok {
			return m
		}
	}
}

func (b *bench) hears(u *mcs.User, want string) {
	b.Helper()
	if m := b.message(u); string(m.Data) != want {
		b.Fatalf("user %d got %.40q, want %.40q", u.ID(), m.Data, want)
	}
}

func (b *bench) event(u *mcs.User, want mcs.Event) {
	b.Helper()
	if e, err := u.Receive(b.ctx); err != nil || !reflect.DeepEqual(e, want) {
		b.Fatalf("user %d got %#v (%v), want %#v", u.ID(), e, err, want)
	}
}

// end returns the error that u's Receive ends with.
func (b *bench) end(u *mcs.User) error {
	for {
		if _, err := u.Receive(b.ctx); err != nil {
			return err
		}
	}
}

// numbered returns message i of a stream. The size is at least 4.
func numbered(i, size int) []byte {
	m := bytes.Repeat([]byte{byte(i)}, size)
	binary.BigEndian.PutUint32(m, uint32(i))
	return m
}

func (b *bench) stream(u *mcs.User, ch mcs.ChannelID, count, size int, opts ...mcs.SendOption) error {
	for i := range count {
		if err := u.Send(b.ctx, ch, numbered(i, size), opts...); err != nil {
			return err
		}
	}
	return nil
}

// hearsStream checks messages from to count of a stream.
func (b *bench) hearsStream(u *mcs.User, from, count, size int) {
	b.Helper()
	for i := from; i < count; i++ {
		if m := b.message(u); !bytes.Equal(m.Data, numbered(i, size)) {
			b.Fatalf("message %d has %d octets and begins %.8x", i, len(m.Data), m.Data)
		}
	}
}

// fill streams until Send blocks, and returns how many messages it took. The size
// fits one PDU. A slow machine can only make it stop early.
func (b *bench) fill(u *mcs.User, ch mcs.ChannelID, size int, opts ...mcs.SendOption) int {
	b.Helper()
	for i := 0; i*size < 256<<20; i++ {
		ctx, cancel := context.WithTimeout(b.ctx, 500*time.Millisecond)
		err := u.Send(ctx, ch, numbered(i, size), opts...)
		cancel()
		if err != nil {
			b.is(err, context.DeadlineExceeded)
			return i
		}
	}
	b.Fatal("Send never blocked")
	return 0
}
