package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/memberlist"
)

// A world runs whole clusters, memberlist included, on virtual time and a network
// in memory.
type world struct {
	t *testing.T

	mu     sync.Mutex // also for the hosts and their domains
	hosts  []*host
	names  map[string][]netip.Addr
	epochs uint64
	moves  int // that were planned
}

// A host is a gateway's machine, and its network.
type host struct {
	*Cluster
	w       *world
	addr    netip.Addr // not valid: none yet
	side    int        // hosts reach those on their own side
	public  netip.Addr // if valid, that of a NAT which lets only datagrams in
	subnet  int        // multicast reaches the hosts of the same
	beacons *beaconPort
	killed  bool
	noUDP   bool
	blocked []uint16 // the TCP ports to which a firewall drops calls
	port    *port
	domain  *model
	log     strings.Builder
}

func inWorld(t *testing.T, f func(*testing.T, *world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, names: map[string][]netip.Addr{}}
		defer func() {
			for _, h := range w.hosts {
				h.halt()
				if t.Failed() {
					t.Logf("%s:\n%s", h.cfg.Name, h.logged())
				}
			}
			time.Sleep(time.Minute) // memberlist's goroutines end by their timeouts
		}()
		f(t, w)
	})
}

func address(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}) }

// start runs gateway n, which joins gateway 1 unless an option says otherwise.
func (w *world) start(n int, options ...func(*host, *Config)) *host {
	h := &host{w: w, addr: address(n)}
	h.domain = &model{host: h, maxHeight: 32, changed: make(chan struct{})}
	w.do(func() { h.domain.epoch = w.newEpoch() })
	cfg := Config{
		Name: fmt.Sprint("gw", n), Logger: slog.New(slog.NewTextHandler(h, nil)),
		Port: DefaultPort, MAP: netip.MustParseAddrPort("[::]:1504"), Join: []string{address(1).String()},
		Domains: []Domain{{}},
		Address: func() (netip.Addr, error) {
			w.mu.Lock()
			defer w.mu.Unlock()
			if !h.addr.IsValid() {
				return h.addr, errors.New("eth0 has no address")
			}
			return h.addr, nil
		},
	}
	for _, option := range options {
		option(h, &cfg)
	}
	var err error
	h.Cluster, err = newCluster(cfg, h)
	if err != nil {
		w.t.Fatal(err)
	}
	w.do(func() { w.hosts = append(w.hosts, h) })
	if err := errors.Join(h.Start(), h.addPlacer(h.domain, cfg.Domains[0])); err != nil {
		w.t.Fatal(err)
	}
	return h
}

// startAll runs gateways 1 to n, a moment apart.
func (w *world) startAll(n int, options ...func(*host, *Config)) []*host {
	for i := range n {
		w.start(i+1, options...)
		time.Sleep(time.Millisecond)
	}
	return slices.Clone(w.hosts)
}

func (w *world) do(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

// within fails the test unless the condition comes to hold in the limit.
func (w *world) within(limit time.Duration, what string, holds func() bool) {
	w.t.Helper()
	start := time.Now()
	for !holds() {
		if time.Since(start) >= limit {
			w.t.Fatalf("not within %v: %s", limit, what)
		}
		time.Sleep(50 * time.Millisecond)
	}
	w.t.Logf("%s: %v", what, time.Since(start))
}

// halt ends the process, with no word to anyone.
func (h *host) halt() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if err := h.Close(ctx); err != nil {
		h.w.t.Error(err)
	}
}

// kill halts the process of a host whose kernel stays to end its connections.
func (h *host) kill() {
	h.halt()
	h.w.do(func() {
		h.killed = true
		h.domain.repair(nil)
	})
}

func (h *host) Write(b []byte) (n int, err error) {
	h.w.do(func() { n, err = h.log.Write(b) })
	return n, err
}

func (h *host) logged() (s string) {
	h.w.do(func() { s = h.log.String() })
	return s
}

func (h *host) complains(text string) func() bool {
	return func() bool { return strings.Contains(strings.Join(h.Problems(), "\n"), text) }
}

// reach returns the latest host at the address, if h has a way to it.
func (h *host) reach(hostport string) *host {
	h.w.mu.Lock()
	defer h.w.mu.Unlock()
	for _, other := range slices.Backward(h.w.hosts) {
		if cmp.Or(other.public, other.addr) == netip.MustParseAddrPort(hostport).Addr() && other.side == h.side && h.addr.IsValid() {
			return other
		}
	}
	return nil
}

func (h *host) blocks(hostport string) (blocks bool) {
	h.w.do(func() { blocks = slices.Contains(h.blocked, netip.MustParseAddrPort(hostport).Port()) })
	return blocks
}

func (h *host) lookup(_ context.Context, name string) (addrs []netip.Addr, err error) {
	h.w.do(func() { addrs = h.w.names[name] })
	if addrs == nil {
		err = &net.DNSError{Name: name, Err: "no such host"}
	}
	return addrs, err
}

func (h *host) dial(ctx context.Context, hostport string) (net.Conn, error) {
	other := h.reach(hostport)
	if other == nil || other.blocks(hostport) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	var p *port
	h.w.do(func() { p = other.port })
	if p != nil && netip.MustParseAddrPort(hostport).Port() == other.cfg.MAP.Port() {
		near, _ := net.Pipe()
		return near, nil
	}
	if p == nil || p.at.String() != hostport {
		return nil, syscall.ECONNREFUSED
	}
	near, far := net.Pipe()
	select {
	case p.streams <- far:
		return near, nil
	default:
		return nil, syscall.ECONNREFUSED
	}
}

func (h *host) listen(at netip.AddrPort, _ slog.Handler) (memberlist.Transport, uint16, error) {
	p := &port{h, at, make(chan *memberlist.Packet, 256), make(chan net.Conn, 256)}
	h.w.do(func() { h.port = p })
	return p, at.Port(), nil
}

// A port is a memberlist.Transport.
type port struct {
	host    *host
	at      netip.AddrPort
	packets chan *memberlist.Packet
	streams chan net.Conn
}

func (p *port) FinalAdvertiseAddr(ip string, port int) (net.IP, int, error) {
	return net.ParseIP(ip), port, nil
}

func (p *port) WriteTo(b []byte, to string) (time.Time, error) {
	if len(b) > 1280-48 {
		p.host.w.t.Errorf("a datagram of %d octets would be fragmented", len(b))
	}
	other := p.host.reach(to)
	p.host.w.do(func() {
		from := netip.AddrPortFrom(cmp.Or(p.host.public, p.at.Addr()), p.at.Port())
		if other != nil && other.port != nil && !other.noUDP && len(other.port.packets) < cap(other.port.packets) {
			other.port.packets <- &memberlist.Packet{Buf: slices.Clone(b), From: net.UDPAddrFromAddrPort(from), Timestamp: time.Now()}
		}
	})
	return time.Now(), nil
}

func (p *port) DialTimeout(string, time.Duration) (net.Conn, error) {
	return nil, errors.ErrUnsupported
}
func (p *port) PacketCh() <-chan *memberlist.Packet { return p.packets }
func (p *port) StreamCh() <-chan net.Conn           { return p.streams }

func (p *port) Shutdown() error {
	p.host.w.do(func() { p.host.port = nil })
	return nil
}
