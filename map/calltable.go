package mapnet

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
)

// A callTable leads additional TCs to the MAP connections that wait for them,
// and knows where the node listens. The zero value is ready to use.
type callTable struct {
	mu        sync.Mutex
	listeners []netip.AddrPort
	reference uint16 // the last that was given out
	waiting   map[caller]*reservation
}

// A caller is all that an additional TC says of its MAP connection (A.9.1).
type caller struct {
	host      netip.Addr
	reference uint16
}

type reservation struct {
	mapConn *mapConn
	freed   chan struct{}
}

// listen records a listener, until forget is called.
func (ct *callTable) listen(ln net.Listener) (forget func()) {
	at := addrPort(ln.Addr())
	ct.mu.Lock()
	defer ct.mu.Unlock()
	ct.listeners = append(ct.listeners, at)
	return func() {
		ct.mu.Lock()
		defer ct.mu.Unlock()
		i := slices.Index(ct.listeners, at)
		ct.listeners = slices.Delete(ct.listeners, i, i+1)
	}
}

// port returns a TCP port on which the node answers at host, or zero.
func (ct *callTable) port(host netip.Addr) uint16 {
	ct.mu.Lock()
	defer ct.mu.Unlock()
	for _, at := range ct.listeners {
		a := at.Addr()
		anyAddress := a == netip.IPv6Unspecified()
		anyIPv4 := a == netip.IPv4Unspecified() && host.Is4()
		if a == host || anyAddress || anyIPv4 {
			return at.Port()
		}
	}
	return 0
}

// newReference returns a domain reference id, never zero. Each connection gets
// its own, since one domain may have two to the same host. They start at random,
// since so may two processes.
func (ct *callTable) newReference() uint16 {
	ct.mu.Lock()
	defer ct.mu.Unlock()
	if ct.reference == 0 {
		ct.reference = rand.N[uint16](math.MaxUint16)
	}
	ct.reference = ct.reference%math.MaxUint16 + 1
	return ct.reference
}

// reserve leads the TCs of c to b, until free is called. Callers that look alike
// take turns, which keeps their TCs apart.
func (ct *callTable) reserve(ctx context.Context, c caller, mc *mapConn) (free func(), err error) {
	mine := &reservation{mc, make(chan struct{})}
	for {
		ct.mu.Lock()
		other := ct.waiting[c]
		if other == nil {
			if ct.waiting == nil {
				ct.waiting = map[caller]*reservation{}
			}
			ct.waiting[c] = mine
		}
		ct.mu.Unlock()
		if other == nil {
			break
		}
		select {
		case <-other.freed:
		case <-ctx.Done():
			return nil, fmt.Errorf("another call from %v is using domain reference id %d: %w", c.host, c.reference, context.Cause(ctx))
		}
	}
	return func() {
		ct.mu.Lock()
		defer ct.mu.Unlock()
		delete(ct.waiting, c)
		close(mine.freed)
	}, nil
}

// find returns the connection that waits for c's TCs, or nil.
func (ct *callTable) find(c caller) *mapConn {
	ct.mu.Lock()
	defer ct.mu.Unlock()
	if r := ct.waiting[c]; r != nil {
		return r.mapConn
	}
	return nil
}

// addrPort returns the zero value for an address that is not IP.
func addrPort(a net.Addr) netip.AddrPort {
	at, _ := netip.ParseAddrPort(a.String())
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}
