package multicast

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// groupOptions is what x/net's ipv4 and ipv6 connections have in common.
type groupOptions interface {
	JoinGroup(*net.Interface, net.Addr) error
	LeaveGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	LeaveSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
}

// A socket is either an endpoint's own or one that joins groups.
type socket struct {
	fd      int
	ipv6    bool
	port    uint16
	buffer  int  // payload octets that it can queue
	offload bool // UDP_GRO is on

	filters map[netip.Addr]filter // by group
	full    bool                  // the kernel refused a further membership
}

// An option is a socket option that the endpoint cannot do without.
type option struct {
	name               string
	level, code, value int
}

// openOwnSocket opens the socket that sends everything and receives answers.
func openOwnSocket(c Config) (*socket, *net.UDPConn, error) {
	var local netip.Addr
	if c.loopback() {
		// The kernel routes nothing with this source through another interface.
		local = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	options := []option{
		{"IP_MTU_DISCOVER", unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO},
		{"IP_MULTICAST_TTL", unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, c.TTL},
	}
	if c.IPv6 {
		options = []option{
			{"IPV6_MTU_DISCOVER", unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_DO},
			{"IPV6_DONTFRAG", unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1},
			{"IPV6_MULTICAST_HOPS", unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, c.TTL},
		}
	}
	if c.SourcePort != 0 {
		// Endpoints on other interfaces can then have the same port.
		options = append(options, option{"SO_BINDTOIFINDEX", unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, c.Interface.Index})
	}
	s, conn, err := listen(c, &net.UDPAddr{IP: local.AsSlice(), Port: int(c.SourcePort)}, options)
	if err != nil {
		return nil, nil, err
	}
	group := s.optionsOf(conn)
	if err := errors.Join(group.SetMulticastInterface(c.Interface), group.SetMulticastLoopback(true)); err != nil {
		return nil, nil, errors.Join(fmt.Errorf("select the interface for multicast: %w", err), conn.Close())
	}
	return s, conn, nil
}

// openGroupSocket opens a socket for memberships. It is bound to the wildcard,
// to serve many groups, so it asks where each datagram was going.
func openGroupSocket(c Config, port uint16) (*socket, error) {
	destination := option{"IP_PKTINFO", unix.IPPROTO_IP, unix.IP_PKTINFO, 1}
	if c.IPv6 {
		destination = option{"IPV6_RECVPKTINFO", unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1}
	}
	s, conn, err := listen(c, &net.UDPAddr{Port: int(port)}, []option{
		{"SO_REUSEADDR", unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
		destination,
	})
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("port %d is held by a socket that does not share it; choose another port: %w", port, err)
	}
	if err != nil {
		return nil, err
	}
	// The Go runtime is woken by each datagram for a net.Conn, even if no one is reading that.
	// So the socket lives on as a bare descriptor, which only the poller watches.
	defer conn.Close()
	s.fd, err = duplicate(s.fd)
	if err != nil {
		return nil, err
	}
	s.filters = make(map[netip.Addr]filter)
	// IPv6 matches memberships without regard to the interface. Before Linux
	// 5.7 this needs a privilege, and Receive's own check has to do.
	probe(s.fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, c.Interface.Index)
	return s, nil
}

func duplicate(fd int) (int, error) {
	duplicated, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	return duplicated, os.NewSyscallError("fcntl", err)
}

// close closes a group socket.
func (s *socket) close() error { return os.NewSyscallError("close", unix.Close(s.fd)) }

// withOptions makes a connection of a group socket, for as long as change runs.
func (s *socket) withOptions(change func(groupOptions) error) error {
	fd, err := duplicate(s.fd)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), "udp")
	defer file.Close()
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return err
	}
	defer conn.Close()
	return change(s.optionsOf(conn))
}

func (s *socket) optionsOf(conn net.PacketConn) groupOptions {
	if s.ipv6 {
		return ipv6.NewPacketConn(conn)
	}
	return ipv4.NewPacketConn(conn)
}

// listen returns a socket whose descriptor is the connection's.
func listen(c Config, local *net.UDPAddr, options []option) (*socket, *net.UDPConn, error) {
	s := &socket{ipv6: c.IPv6}
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		controlErr := raw.Control(func(fd uintptr) { err = s.configure(c, int(fd), options) })
		return errors.Join(controlErr, err)
	}}
	network := "udp4"
	if c.IPv6 {
		network = "udp6"
	}
	pc, err := lc.ListenPacket(context.Background(), network, local.String())
	if err != nil {
		return nil, nil, err
	}
	s.port = pc.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	return s, pc.(*net.UDPConn), nil
}

// configure runs before bind, so that no datagram arrives under other settings.
func (s *socket) configure(c Config, fd int, options []option) error {
	s.fd = fd
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.code, o.value); err != nil {
			if o.level == unix.SOL_SOCKET && o.code == unix.SO_BINDTOIFINDEX {
				continue // refused before Linux 5.7, which leaves the port to one interface
			}
			return fmt.Errorf("set %s: %w", o.name, err)
		}
	}
	// By default a socket gets the groups that any socket on the host joined.
	if c.IPv6 {
		probe(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
		preferPublicSource(fd)
	} else {
		probe(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
	}
	s.offload = !c.DisableOffload && probe(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1)
	var err error
	s.buffer, err = setReceiveBuffer(fd, c.ReceiveBuffer)
	return err
}

// probe sets an option that the endpoint can do without, and reports whether it took.
func probe(fd, level, code, value int) bool {
	if unix.SetsockoptInt(fd, level, code, value) != nil {
		return false
	}
	got, err := unix.GetsockoptInt(fd, level, code)
	// Some kernels honour an option that they cannot report.
	if errors.Is(err, unix.ENOPROTOOPT) {
		return true
	}
	return err == nil && got == value
}

// setReceiveBuffer returns the payload that the socket can then queue.
func setReceiveBuffer(fd, want int) (int, error) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, want) != nil {
		// Without CAP_NET_ADMIN the request is silently cut to rmem_max.
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, want); err != nil {
			return 0, fmt.Errorf("set SO_RCVBUF: %w", err)
		}
	}
	got, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if err != nil {
		return 0, fmt.Errorf("read SO_RCVBUF: %w", err)
	}
	// The kernel doubles the request to pay for its own bookkeeping.
	return got / 2, nil
}
