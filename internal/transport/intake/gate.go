// Package intake bounds what callers can make a server hold before they have shown
// who they are: places, with a [Gate], and octets, with a [Pool].
package intake

import (
	"fmt"
	"net"
	"sync"
)

// A Gate counts something that callers hold, in all and for each host.
type Gate struct {
	what string

	mu             sync.Mutex
	most, mostEach int
	total          int
	each           map[string]int
}

// NewGate returns a gate that is shut until [Gate.Set]. Its errors name what it counts.
func NewGate(what string) *Gate { return &Gate{what: what, each: map[string]int{}} }

// Set changes the limits, and takes no place away.
func (g *Gate) Set(most, mostEach int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.most = most
	g.mostEach = mostEach
}

// Enter takes places for host, until leave is first called. It succeeds if even one
// place is free, so that a caller that needs more places than a limit can still enter.
func (g *Gate) Enter(host string, places int) (leave func(), err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.each[host] >= g.mostEach:
		return nil, fmt.Errorf("its address is at the limit of %d %s", g.mostEach, g.what)
	case g.total >= g.most:
		return nil, fmt.Errorf("this end is at its limit of %d %s", g.most, g.what)
	}
	g.total += places
	g.each[host] += places
	return sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.total -= places
		g.each[host] -= places
		if g.each[host] == 0 {
			delete(g.each, host)
		}
	}), nil
}

// Full returns an error if callers hold so much that fewer than that many places are free.
func (g *Gate) Full(places int) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.total > 0 && g.total+places > g.most {
		return fmt.Errorf("%d %s leave no room under the limit of %d", g.total, g.what, g.most)
	}
	return nil
}

// HostOf returns the peer's address without its port.
func HostOf(c net.Conn) string {
	addr := c.RemoteAddr().String()
	if host, _, err := net.SplitHostPort(addr); err == nil {
		return host
	}
	return addr
}
