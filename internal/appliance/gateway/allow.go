package gateway

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/netcfg"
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
	return l.attached.admit(peer, l.allow(), "security.allow")
}

// Admitter returns the rule for a command's listeners, whose --allow flag has the given value.
func Admitter(allow []netip.Prefix) func(netip.Addr) error {
	attached := &attachedSubnets{list: netcfg.AttachedSubnets}
	return func(peer netip.Addr) error { return attached.admit(peer, allow, "--allow") }
}

// admit judges a peer by the subnets that a setting allows, or by s and loopback if it is unset.
func (s *attachedSubnets) admit(peer netip.Addr, allow []netip.Prefix, setting string) error {
	peer = peer.Unmap().WithZone("")
	if allow != nil {
		if anyContains(allow, peer) {
			return nil
		}
		return fmt.Errorf("its address is not in %s", setting)
	}
	if peer.IsLoopback() {
		return nil
	}
	attached, err := s.contain(peer)
	if err != nil {
		return fmt.Errorf("list the attached subnets: %w", err)
	}
	if attached {
		return nil
	}
	return fmt.Errorf("it is on no attached subnet; list its subnet in %s", setting)
}
