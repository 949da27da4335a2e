package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// A subscription is a group with one source, or with none for any.
type subscription struct {
	group  netip.AddrPort
	source netip.Addr
}

// subscriptionTo gives addresses the form in which the kernel reports them.
func subscriptionTo(group netip.AddrPort, source netip.Addr) subscription {
	return subscription{netip.AddrPortFrom(bare(group.Addr()), group.Port()), bare(source)}
}

func bare(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }

func (u subscription) String() string {
	if u.source.IsValid() {
		return fmt.Sprint(u.group, " from ", u.source)
	}
	return u.group.String()
}

type membership struct {
	socket *socket
	joins  int
}

// A filter is what one socket has joined of one group.
type filter struct {
	sources int  // 0 in a membership for any source
	full    bool // the kernel refused a further source
}

var errNoSource = errors.New("no source given")

// Join starts receiving what is sent to group on the endpoint's interface.
// Joins are counted: the group is left after as many calls of Leave. Other
// endpoints and processes may join the same group and port.
//
// The kernel limits the memberships of one socket, so Join opens further
// sockets as needed, in the network namespace of the calling thread.
func (e *Endpoint) Join(group netip.AddrPort) error {
	return e.change("join", subscriptionTo(group, netip.Addr{}), e.join)
}

// Leave undoes one Join. After the last, Receive returns no more of the
// group's datagrams, not even those that were already queued.
func (e *Endpoint) Leave(group netip.AddrPort) error {
	return e.change("leave", subscriptionTo(group, netip.Addr{}), e.leave)
}

// JoinSource is Join for what one source sends to the group: the only kind of
// join that routers honour in a [SourceSpecific] range. The source is the
// sender's [Info.Source]. Each pair of group and source is counted by itself,
// and a group may have any number of sources.
func (e *Endpoint) JoinSource(group netip.AddrPort, source netip.Addr) error {
	if !source.IsValid() {
		return fmt.Errorf("multicast: join %s: %w", group, errNoSource)
	}
	return e.change("join", subscriptionTo(group, source), e.join)
}

// LeaveSource undoes one JoinSource.
func (e *Endpoint) LeaveSource(group netip.AddrPort, source netip.Addr) error {
	if !source.IsValid() {
		return fmt.Errorf("multicast: leave %s: %w", group, errNoSource)
	}
	return e.change("leave", subscriptionTo(group, source), e.leave)
}

func (e *Endpoint) change(verb string, u subscription, apply func(subscription) error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	err := net.ErrClosed
	if !e.closed {
		err = apply(u)
	}
	if err != nil {
		return fmt.Errorf("multicast: %s %s on %s: %w", verb, u, e.config.Interface.Name, err)
	}
	return nil
}

func (e *Endpoint) join(u subscription) error {
	switch err := e.config.checkAddress(u.group); {
	case err != nil:
		return err
	case !u.group.Addr().IsMulticast():
		return errors.New("not a multicast address")
	case u.source.IsValid() && (u.source.Is6() != e.config.IPv6 || u.source.IsMulticast() || u.source.IsUnspecified()):
		return errors.New("the source is not a host's address in the group's IP version")
	}
	m := e.groups[u]
	if m == nil {
		s, err := e.place(u)
		if err != nil {
			return err
		}
		m = &membership{socket: s}
		e.groups[u] = m
	}
	m.joins++
	return nil
}

// place adds the membership to a socket that has room. The kernel's refusal
// is the test for room, since the limits are sysctls that may change.
func (e *Endpoint) place(u subscription) (*socket, error) {
	for _, s := range e.sockets {
		if !s.mayTake(u) {
			continue
		}
		if err := s.subscribe(e.config.Interface, u); !noRoom(err) {
			return s, err
		}
	}
	s, err := openGroupSocket(e.config, u.group.Port())
	if err != nil {
		return nil, err
	}
	err = s.subscribe(e.config.Interface, u)
	if noRoom(err) {
		err = fmt.Errorf("a new socket may join no group; raise net.ipv4.igmp_max_memberships, "+
			"net.ipv4.igmp_max_msf, net.ipv6.mld_max_msf or net.core.optmem_max: %w", err)
	}
	if err == nil {
		err = e.poller.add(s)
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	e.sockets = append(e.sockets, s)
	return s, nil
}

func noRoom(err error) bool {
	return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENOMEM)
}

func (e *Endpoint) leave(u subscription) error {
	m := e.groups[u]
	if m == nil {
		return errors.New("not joined")
	}
	m.joins--
	if m.joins > 0 {
		return nil
	}
	delete(e.groups, u)
	s := m.socket
	if len(s.filters) > 1 || s.filters[u.group.Addr()].sources > 1 {
		return s.unsubscribe(e.config.Interface, u)
	}
	e.sockets = slices.DeleteFunc(e.sockets, func(t *socket) bool { return t == s })
	return errors.Join(e.poller.remove(s), s.close())
}

// mayTake is false if s has no room, or has joined the group in the other mode:
// a socket has one filter for a group, of listed sources or of any.
func (s *socket) mayTake(u subscription) bool {
	if s.port != u.group.Port() {
		return false
	}
	if f, joined := s.filters[u.group.Addr()]; joined {
		return u.source.IsValid() && f.sources > 0 && !f.full
	}
	return !s.full
}

func (s *socket) subscribe(ifi *net.Interface, u subscription) error {
	return s.withOptions(func(options groupOptions) error { return s.addFilter(options, ifi, u) })
}

func (s *socket) unsubscribe(ifi *net.Interface, u subscription) error {
	return s.withOptions(func(options groupOptions) error { return s.removeFilter(options, ifi, u) })
}

func (s *socket) addFilter(options groupOptions, ifi *net.Interface, u subscription) (err error) {
	group := net.UDPAddrFromAddrPort(u.group)
	f, joined := s.filters[u.group.Addr()]
	if u.source.IsValid() {
		err = options.JoinSourceSpecificGroup(ifi, group, &net.UDPAddr{IP: u.source.AsSlice()})
	} else {
		err = options.JoinGroup(ifi, group)
	}
	switch {
	case err == nil && u.source.IsValid():
		f.sources++
	case err == nil:
	case joined:
		f.full = noRoom(err)
	default:
		s.full = noRoom(err)
		if u.source.IsValid() {
			// The kernel joins first and adds the source second, and keeps the
			// join if that fails. If the join failed there is nothing to leave.
			_ = options.LeaveGroup(ifi, group)
		}
		return err
	}
	s.filters[u.group.Addr()] = f
	return err
}

func (s *socket) removeFilter(options groupOptions, ifi *net.Interface, u subscription) error {
	group := net.UDPAddrFromAddrPort(u.group)
	if n := s.filters[u.group.Addr()].sources; n > 1 {
		s.filters[u.group.Addr()] = filter{sources: n - 1}
		return options.LeaveSourceSpecificGroup(ifi, group, &net.UDPAddr{IP: u.source.AsSlice()})
	}
	delete(s.filters, u.group.Addr())
	s.full = false
	return options.LeaveGroup(ifi, group)
}
