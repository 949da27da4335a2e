package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// doubtInterval is the least time between the listings that strangers can cause.
const doubtInterval = time.Second

// attachedSubnets is a copy of the host's subnets, which the watch on the host renews.
type attachedSubnets struct {
	list   func() ([]netip.Prefix, error)
	copied atomic.Pointer[[]netip.Prefix] // nil until a listing has worked

	mu        sync.Mutex // keeps an older listing from replacing a newer one
	err       error      // of the last listing
	lastDoubt time.Time
}

// renew keeps the last copy if the host gives no answer.
func (s *attachedSubnets) renew() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.relist()
}

func (s *attachedSubnets) relist() {
	subnets, err := s.list()
	s.err = err
	if err == nil {
		s.copied.Store(&subnets)
	}
}

// contain looks again before it says no, since a neighbour may call sooner than the watch
// tells of a new subnet.
func (s *attachedSubnets) contain(peer netip.Addr) (bool, error) {
	if s.copyContains(peer) {
		return true, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.lastDoubt) >= doubtInterval {
		s.relist()
		s.lastDoubt = time.Now()
	}
	if s.copyContains(peer) {
		return true, nil
	}
	return false, s.err
}

func (s *attachedSubnets) copyContains(peer netip.Addr) bool {
	subnets := s.copied.Load()
	return subnets != nil && anyContains(*subnets, peer)
}

func anyContains(subnets []netip.Prefix, peer netip.Addr) bool {
	return slices.ContainsFunc(subnets, func(p netip.Prefix) bool { return p.Contains(peer) })
}

// An allowListener is a listener that hangs up on callers outside security.allow, before
// an octet of theirs is read.
type allowListener struct {
	net.Listener
	allow    func() []netip.Prefix // as of now
	attached *attachedSubnets
	log      *slog.Logger
}

// Accept returns the socket unwrapped: the provider needs more of it than net.Conn.
func (l *allowListener) Accept() (net.Conn, error) {
	for {
		c, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		peer := c.RemoteAddr().(*net.TCPAddr).AddrPort()
		err = l.admit(peer.Addr())
		if err == nil {
			return c, nil
		}
		l.log.Warn("terminal refused", "peer", c.RemoteAddr(), "cause", err)
		c.Close()
	}
}

func (l *allowListener) admit(peer netip.Addr) error {
	peer = peer.Unmap().WithZone("")
	if allow := l.allow(); allow != nil {
		if anyContains(allow, peer) {
			return nil
		}
		return errors.New("its address is not in security.allow")
	}
	if peer.IsLoopback() {
		return nil
	}
	attached, err := l.attached.contain(peer)
	if err != nil {
		return fmt.Errorf("list the attached subnets: %w", err)
	}
	if attached {
		return nil
	}
	return errors.New("it is on no attached subnet; list its subnet in security.allow")
}
