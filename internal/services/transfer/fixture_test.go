package transfer

import (
	"context"
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mapgw/mapgw/mcs"
)

func TestMain(m *testing.M) {
	// Most tests wait on a rate cap or a timeout, and need no core meanwhile.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

const (
	testChannel = 7
	mebibyte    = 1 << 20
	// patience bounds every wait. Only a failing test reaches it.
	patience = 2 * time.Minute
)

// unhurried keeps a busy machine from looking like a broken connection.
var unhurried = mcs.Config{StallTimeout: patience, HandshakeTimeout: patience}

// A bench is a provider on loopback, with a directory of sources.
type bench struct {
	testing.TB
	ctx      context.Context
	provider *mcs.Provider
	address  string
	src      string
}

func newBench(t testing.TB) *bench { return newBenchWith(t, mcs.Parameters{}) }

func newBenchWith(t testing.TB, limits mcs.Parameters) *bench {
	if t, ok := t.(*testing.T); ok && !strings.HasSuffix(t.Name(), "Alone") {
		t.Parallel()
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	b := &bench{TB: t, ctx: ctx, src: t.TempDir()}
	p := mcs.NewProvider(unhurried)
	b.provider = p
	_, err := p.AddDomain(mcs.DomainConfig{Name: "test", Target: limits, Maximum: limits})
	b.ok(err)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	b.ok(err)
	b.address = "t123://" + ln.Addr().String()
	go func() { _ = p.Serve(ctx, ln) }()
	t.Cleanup(func() {
		cancel()
		_ = p.Close(ctx)
	})
	return b
}

func (b *bench) ok(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) fails(err error, text string) {
	b.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		b.Fatalf("got error %v, want one with %q", err, text)
	}
}

func (b *bench) eventually(what string, holds func() bool) {
	b.Helper()
	for !holds() {
		if b.ctx.Err() != nil {
			b.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func (b *bench) write(dir, name string, data []byte) string {
	b.Helper()
	path := filepath.Join(dir, name)
	b.ok(os.MkdirAll(filepath.Dir(path), 0o755))
	b.ok(os.WriteFile(path, data, 0o644))
	return path
}

// describe lists all that a transfer must keep of what is in a directory.
func (b *bench) describe(dir string) map[string]string {
	b.Helper()
	all := map[string]string{}
	b.ok(filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == dir {
			return err
		}
		content, _ := os.Readlink(path)
		if info.Mode().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			content = fmt.Sprintf("%x", sha256.Sum256(data))
		}
		all[path[len(dir)+1:]] = fmt.Sprint(info.Mode(), " ", info.ModTime().UnixNano(), " ", content)
		return err
	}))
	return all
}

// same checks that each directory equals the sources, with nothing left over.
func (b *bench) same(dirs ...string) {
	b.Helper()
	want := b.describe(b.src)
	for _, dir := range dirs {
		got := b.describe(dir)
		for _, name := range slices.Concat(slices.Collect(maps.Keys(want)), slices.Collect(maps.Keys(got))) {
			if got[name] != want[name] {
				b.Fatalf("%q in %s is %q, want %q", name, dir, got[name], want[name])
			}
		}
	}
}

// A party is a Send or a Receive that runs in the background.
type party struct {
	*bench
	dir    string
	port   *partyPort
	stop   context.CancelFunc
	done   chan struct{}
	err    error
	result *Result

	mu     sync.Mutex
	events []Event
}

func (b *bench) launch(run func(ctx context.Context, p *party)) *party {
	ctx, stop := context.WithCancel(b.ctx)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	b.ok(err)
	p := &party{bench: b, port: &partyPort{Listener: ln}, stop: stop, done: make(chan struct{})}
	go func() { _ = b.provider.Serve(b.ctx, p.port) }()
	go func() {
		defer close(p.done)
		run(ctx, p)
	}()
	b.Cleanup(func() {
		stop()
		<-p.done
		if b.Failed() {
			events := slices.DeleteFunc(p.events, func(e Event) bool { return e.Kind != Notice && e.Kind != Failed })
			b.Logf("%s ended with %v after %v", p.dir, p.err, events)
		}
	})
	return p
}

// client gives the party a port of its own at the provider, where its connections can be cut.
func (p *party) client() mcs.ClientConfig {
	return mcs.ClientConfig{
		Gateways: []string{"t123://" + p.port.Addr().String()},
		Options: func(mcs.Address) ([]mcs.DialOption, error) {
			return []mcs.DialOption{mcs.WithConfig(unhurried)}, nil
		},
	}
}

// A partyPort is a listener that can go offline.
type partyPort struct {
	net.Listener

	mu      sync.Mutex
	conns   []net.Conn
	offline bool
}

func (l *partyPort) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conns = append(l.conns, c)
	if l.offline {
		c.Close()
	}
	return c, nil
}

// setOffline cuts the party's connection and refuses it another, or ends that.
func (p *party) setOffline(offline bool) {
	p.port.mu.Lock()
	defer p.port.mu.Unlock()
	p.port.offline = offline
	if offline {
		for _, c := range p.port.conns {
			c.Close()
		}
	}
}

func (p *party) observe(e Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.events = append(p.events, e)
}

func (p *party) count(kind Kind, text string) (n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.events {
		if e.Kind == kind && strings.Contains(e.Peer+" "+e.Path+" "+e.Detail, text) {
			n++
		}
	}
	return n
}

func (p *party) await(kind Kind, text string) {
	p.Helper()
	p.eventually(fmt.Sprintf("%s tells of %q", kind, text), func() bool { return p.count(kind, text) > 0 })
}

func (p *party) wait() error {
	p.Helper()
	<-p.done
	if p.ctx.Err() != nil {
		p.Fatalf("did not end by itself: %v", p.err)
	}
	return p.err
}

func (p *party) kill() {
	p.stop()
	<-p.done
}

// receive starts a receiver of one transfer, and waits until it has joined.
func (b *bench) receive(name, dir string, options ...func(*ReceiveConfig)) *party {
	b.Helper()
	if dir == "" {
		dir = b.TempDir()
	}
	p := b.launch(func(ctx context.Context, p *party) {
		cfg := ReceiveConfig{Client: p.client(), Channel: testChannel, Name: name, Dir: dir, Count: 1, Observer: p.observe}
		for _, o := range options {
			o(&cfg)
		}
		p.err = Receive(ctx, cfg)
	})
	p.dir = dir
	p.await(Notice, "joined")
	return p
}

func forced(c *ReceiveConfig) { c.Force = true }

func uncompressed(c *SendConfig) { c.Compression = CompressNever }

// send starts a sender of all the sources.
func (b *bench) send(receivers int, options ...func(*SendConfig)) *party {
	paths, err := filepath.Glob(filepath.Join(b.src, "*"))
	b.ok(err)
	return b.launch(func(ctx context.Context, p *party) {
		cfg := SendConfig{
			Client: p.client(), Channel: testChannel, Name: "sender", Paths: paths,
			Receivers: receivers, Priority: mcs.Low, Wait: patience, Observer: p.observe,
		}
		for _, o := range options {
			o(&cfg)
		}
		p.result, p.err = Send(ctx, cfg)
	})
}

// A gate stops a sender once it has sent some octets, until the test opens it.
type gate struct {
	*bench
	reached, opened chan struct{}
	at              int64 // how many it had sent
	closed          atomic.Bool
}

// gateAt caps the rate too, so that progress is told every tenth of size.
func (b *bench) gateAt(octets, size int64) (*gate, func(*SendConfig)) {
	g := &gate{bench: b, reached: make(chan struct{}), opened: make(chan struct{})}
	return g, func(c *SendConfig) {
		next := c.Observer
		c.Rate = size
		c.Observer = func(e Event) {
			next(e)
			if e.Kind == Progress && e.Bytes >= octets && g.closed.CompareAndSwap(false, true) {
				g.at = e.Bytes
				close(g.reached)
				select {
				case <-g.opened:
				case <-b.TB.Context().Done():
				}
			}
		}
	}
}

// await also waits until the receivers have all that was sent.
func (g *gate) await(receivers ...*party) {
	g.Helper()
	select {
	case <-g.reached:
	case <-g.ctx.Done():
		g.Fatal("the sender never reached the gate")
	}
	for _, r := range receivers {
		g.eventually("what was sent is on disk", func() bool {
			parts, _ := filepath.Glob(filepath.Join(r.dir, statePrefix+"*", "*"+dataSuffix))
			return slices.ContainsFunc(parts, func(part string) bool {
				info, err := os.Stat(part)
				return err == nil && info.Size() >= g.at
			})
		})
	}
}

func (g *gate) open() { close(g.opened) }

func (p *party) expectStates(want ...State) {
	p.Helper()
	var got []State
	for _, o := range p.result.Receivers {
		got = append(got, o.State)
	}
	if !slices.Equal(got, want) {
		p.Fatalf("results %+v, want states %v", p.result.Receivers, want)
	}
}

func (p *party) expectSent(least, most int64) {
	p.Helper()
	if sent := p.result.Sent; sent < least || sent > most {
		p.Fatalf("sent %d octets, want %d to %d", sent, least, most)
	}
}

// succeed checks that a sender and its receivers all end well, with the same files.
func (b *bench) succeed(s *party, receivers ...*party) {
	b.Helper()
	b.ok(s.wait())
	s.expectStates(slices.Repeat([]State{Complete}, len(receivers))...)
	for _, r := range receivers {
		b.ok(r.wait())
		b.same(r.dir)
	}
}
