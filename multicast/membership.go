package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

type membership struct {
	socket *socket
	joins  int
}

// Join starts receiving what is sent to group on the endpoint's interface.
// Joins are counted: the group is left after as many calls of Leave. Other
// endpoints and processes may join the same group and port.
//
// The kernel limits the memberships of one socket, so Join opens further
// sockets as needed, in the network namespace of the calling thread.
func (e *Endpoint) Join(group netip.AddrPort) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.join(canonical(group)); err != nil {
		return fmt.Errorf("multicast: join %s on %s: %w", group, e.config.Interface.Name, err)
	}
	return nil
}

// Leave undoes one Join. After the last, Receive returns no more of the
// group's datagrams, not even those that were already queued.
func (e *Endpoint) Leave(group netip.AddrPort) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.leave(canonical(group)); err != nil {
		return fmt.Errorf("multicast: leave %s on %s: %w", group, e.config.Interface.Name, err)
	}
	return nil
}

// canonical gives a group the form in which the kernel reports destinations.
func canonical(group netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(group.Addr().Unmap().WithZone(""), group.Port())
}

func (e *Endpoint) join(group netip.AddrPort) error {
	if e.closed {
		return net.ErrClosed
	}
	if err := e.config.checkAddress(group); err != nil {
		return err
	}
	if !group.Addr().IsMulticast() {
		return errors.New("not a multicast address")
	}
	m := e.groups[group]
	if m == nil {
		s, err := e.subscribe(group)
		if err != nil {
			return err
		}
		s.members++
		m = &membership{socket: s}
		e.groups[group] = m
	}
	m.joins++
	return nil
}

// subscribe adds the membership to a socket that has room. The kernel's
// refusal is the test for room, since the limits are sysctls that may change.
func (e *Endpoint) subscribe(group netip.AddrPort) (*socket, error) {
	addr := net.UDPAddrFromAddrPort(group)
	for _, s := range e.sockets {
		if s.port != group.Port() || s.full {
			continue
		}
		if err := s.options.JoinGroup(e.config.Interface, addr); !noRoom(err) {
			return s, err
		}
		s.full = true
	}
	s, err := openGroupSocket(e.config, group.Port())
	if err != nil {
		return nil, err
	}
	err = s.options.JoinGroup(e.config.Interface, addr)
	if noRoom(err) {
		err = fmt.Errorf("a new socket may join no group; raise net.ipv4.igmp_max_memberships or net.core.optmem_max: %w", err)
	}
	if err == nil {
		err = e.poller.add(s)
	}
	if err != nil {
		return nil, errors.Join(err, s.conn.Close())
	}
	e.sockets = append(e.sockets, s)
	return s, nil
}

func noRoom(err error) bool {
	return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENOMEM)
}

func (e *Endpoint) leave(group netip.AddrPort) error {
	if e.closed {
		return net.ErrClosed
	}
	m := e.groups[group]
	if m == nil {
		return errors.New("not joined")
	}
	if m.joins--; m.joins > 0 {
		return nil
	}
	delete(e.groups, group)
	s := m.socket
	s.members--
	s.full = false
	if s.members > 0 {
		return s.options.LeaveGroup(e.config.Interface, net.UDPAddrFromAddrPort(group))
	}
	e.sockets = slices.DeleteFunc(e.sockets, func(t *socket) bool { return t == s })
	return errors.Join(e.poller.remove(s), s.conn.Close())
}
