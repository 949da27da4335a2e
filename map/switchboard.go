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

// A switchboard leads additional TCs to the MAP connections that wait for them,
// and knows where the node listens. The zero value is ready to use.
type switchboard struct {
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
	bundle *bundle
	freed  chan struct{}
}

// listen records a listener, until forget is called.
func (s *switchboard) listen(ln net.Listener) (forget func()) {
	at := addrPort(ln.Addr())
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, at)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		i := slices.Index(s.listeners, at)
		s.listeners = slices.Delete(s.listeners, i, i+1)
	}
}

// port returns a TCP port on which the node answers at host, or zero.
func (s *switchboard) port(host netip.Addr) uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, at := range s.listeners {
		if a := at.Addr(); a == host || a == netip.IPv6Unspecified() || a == netip.IPv4Unspecified() && host.Is4() {
			return at.Port()
		}
	}
	return 0
}

// newReference returns a domain reference id, never zero. Each connection gets
// its own, since one domain may have two to the same host. They start at random,
// since so may two processes.
func (s *switchboard) newReference() uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reference == 0 {
		s.reference = rand.N[uint16](math.MaxUint16)
	}
	s.reference = s.reference%math.MaxUint16 + 1
	return s.reference
}

// reserve leads the TCs of c to b, until free is called. Callers that look alike
// take turns, which keeps their TCs apart.
func (s *switchboard) reserve(ctx context.Context, c caller, b *bundle) (free func(), err error) {
	mine := &reservation{b, make(chan struct{})}
	for {
		s.mu.Lock()
		other := s.waiting[c]
		if other == nil {
			if s.waiting == nil {
				s.waiting = map[caller]*reservation{}
			}
			s.waiting[c] = mine
		}
		s.mu.Unlock()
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
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.waiting, c)
		close(mine.freed)
	}, nil
}

// find returns the connection that waits for c's TCs, or nil.
func (s *switchboard) find(c caller) *bundle {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.waiting[c]; r != nil {
		return r.bundle
	}
	return nil
}

// addrPort returns the zero value for an address that is not IP.
func addrPort(a net.Addr) netip.AddrPort {
	at, _ := netip.ParseAddrPort(a.String())
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}
