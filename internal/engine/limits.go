package engine

import (
	"cmp"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/mcspdu"
)

// The defaults of [Limits].
const (
	DefaultMaxConnections           = 32768
	DefaultMaxConnectionsPerAddress = 16384
	DefaultMaxHandshakes            = 4096
	DefaultMaxHandshakesPerAddress  = 2048
	DefaultMaxConnectSize           = 64 << 10
	DefaultMergeTimeout             = 30 * time.Second
)

// Limits bound what peers can make a provider hold. mcs.Config describes them.
type Limits struct {
	Connections, ConnectionsPerAddress int
	Handshakes, HandshakesPerAddress   int
	ConnectSize                        int
	PendingRequests                    int
	MergeTimeout                       time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Connections:           cmp.Or(max(l.Connections, 0), DefaultMaxConnections),
		ConnectionsPerAddress: cmp.Or(max(l.ConnectionsPerAddress, 0), DefaultMaxConnectionsPerAddress),
		Handshakes:            cmp.Or(max(l.Handshakes, 0), DefaultMaxHandshakes),
		HandshakesPerAddress:  cmp.Or(max(l.HandshakesPerAddress, 0), DefaultMaxHandshakesPerAddress),
		ConnectSize:           cmp.Or(max(l.ConnectSize, 0), DefaultMaxConnectSize),
		PendingRequests:       max(l.PendingRequests, 0),
		MergeTimeout:          cmp.Or(max(l.MergeTimeout, 0), DefaultMergeTimeout),
	}
}

// A gate counts something that callers hold, in all and for each host.
type gate struct {
	what string

	mu             sync.Mutex
	most, mostEach int
	total          int
	each           map[string]int
}

func newGate(what string) *gate { return &gate{what: what, each: map[string]int{}} }

func (g *gate) set(most, mostEach int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.most, g.mostEach = most, mostEach
}

// SetCallLimits applies the limits on connections and handshakes to later calls.
func (p *Provider) SetCallLimits(l Limits) {
	l = l.withDefaults()
	p.connections.set(l.Connections, l.ConnectionsPerAddress)
	p.handshakes.set(l.Handshakes, l.HandshakesPerAddress)
}

// enter takes a place for host, until leave is first called.
func (g *gate) enter(host string) (leave func(), err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.each[host] >= g.mostEach:
		return nil, fmt.Errorf("its address is at the limit of %d %s", g.mostEach, g.what)
	case g.total >= g.most:
		return nil, fmt.Errorf("the provider is at its limit of %d %s", g.most, g.what)
	}
	g.total++
	g.each[host]++
	return sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.total--
		if g.each[host]--; g.each[host] == 0 {
			delete(g.each, host)
		}
	}), nil
}

// counted returns c, which calls leave when it is closed.
func counted(c net.Conn, leave func()) net.Conn {
	if tcp, ok := c.(*net.TCPConn); ok {
		return &countedTCP{tcp, leave}
	}
	return &countedConn{c, leave}
}

type countedConn struct {
	net.Conn
	leave func()
}

func (c *countedConn) NetConn() net.Conn { return c.Conn }

func (c *countedConn) Close() error {
	c.leave()
	return c.Conn.Close()
}

// A countedTCP embeds the TCPConn itself, which keeps writev.
type countedTCP struct {
	*net.TCPConn
	leave func()
}

func (c *countedTCP) NetConn() net.Conn { return c.TCPConn }

// BareTCP lets a reader go straight to the descriptor.
func (c *countedTCP) BareTCP() *net.TCPConn { return c.TCPConn }

func (c *countedTCP) Close() error {
	c.leave()
	return c.TCPConn.Close()
}

// superviseMerge gives up on a higher provider that does not confirm a merge, since
// all input from below waits for that (13.5). It returns when to look again, or the
// zero time.
func (d *Domain) superviseMerge(now time.Time) time.Time {
	if !d.machine.Merging() {
		d.merging = nil
		return time.Time{}
	}
	up, timeout := d.machine.Upward(), d.provider.cfg.Limits.MergeTimeout
	if d.merging != up {
		d.merging, d.mergeDue = up, now.Add(timeout)
	}
	if now.Before(d.mergeDue) {
		return d.mergeDue
	}
	d.machine.Disconnect(up, mcspdu.ReasonProviderInitiated, &domain.DisconnectError{
		Reason: mcspdu.ReasonProviderInitiated,
		Detail: fmt.Sprintf("the higher provider did not confirm the merge within %v", timeout),
	})
	return time.Time{}
}

// earlier returns the earlier of two deadlines, of which the zero time is none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
