package relay

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// readBuffer rides out a pause of this process. net.core.rmem_max may allow less.
const readBuffer = 4 << 20

// listenUDP opens the socket of a source.
func listenUDP(e Endpoint) (socket *net.UDPConn, err error) {
	if e.isGroup() {
		socket, err = listenToGroup(e)
	} else {
		socket, err = listenAt(e)
	}
	if err != nil {
		return nil, err
	}
	// It works without either.
	_ = socket.SetReadBuffer(readBuffer)
	if raw, err := socket.SyscallConn(); err == nil {
		_ = setOption(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1) })
	}
	return socket, nil
}

func listenAt(e Endpoint) (*net.UDPConn, error) {
	at, err := net.ResolveUDPAddr("udp", e.HostPort())
	if err != nil {
		return nil, err
	}
	return net.ListenUDP("udp", at)
}

func listenToGroup(e Endpoint) (*net.UDPConn, error) {
	iface, err := interfaceFor(e)
	if err != nil {
		return nil, err
	}
	socket, err := bindToGroup(e, iface)
	if err != nil {
		return nil, err
	}
	group := &net.UDPAddr{IP: e.addr().AsSlice()}
	if e.addr().Is4() {
		err = ipv4.NewPacketConn(socket).JoinGroup(iface, group)
	} else {
		err = ipv6.NewPacketConn(socket).JoinGroup(iface, group)
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("join the group: %w", err)
	}
	return socket, nil
}

// bindToGroup binds to the group's own address. Package net would bind to every address, and
// so take in all the groups that share the port, as television channels usually do.
func bindToGroup(e Endpoint, iface *net.Interface) (*net.UDPConn, error) {
	family := unix.AF_INET6
	var at unix.Sockaddr = &unix.SockaddrInet6{Port: int(e.port), Addr: e.addr().As16(), ZoneId: uint32(iface.Index)}
	if e.addr().Is4() {
		family = unix.AF_INET
		at = &unix.SockaddrInet4{Port: int(e.port), Addr: e.addr().As4()}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), e.String())
	defer file.Close()
	if err := errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), unix.Bind(fd, at)); err != nil {
		return nil, os.NewSyscallError("bind", err)
	}
	socket, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return socket.(*net.UDPConn), nil
}

// interfaceFor returns the interface that a group's endpoint names. Failing that, it is the one
// with the route to the group, or else the first that can multicast.
func interfaceFor(e Endpoint) (*net.Interface, error) {
	name := e.iface
	if name == "" {
		name = e.addr().Zone()
	}
	if name != "" {
		iface, err := net.InterfaceByName(name)
		if err != nil {
			return nil, fmt.Errorf("no interface %q", name)
		}
		return iface, nil
	}
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	routed := routeSource(e)
	var first *net.Interface
	for _, iface := range all {
		if hasAddress(&iface, routed) {
			return &iface, nil
		}
		if usable := net.FlagUp | net.FlagMulticast; first == nil && iface.Flags&usable == usable {
			first = &iface
		}
	}
	if first == nil {
		return nil, errors.New("no interface can multicast; name one with ?interface=")
	}
	return first, nil
}

// routeSource returns the address that this host would send from, or nil. It sends nothing.
func routeSource(e Endpoint) net.IP {
	c, err := net.Dial("udp", e.HostPort())
	if err != nil {
		return nil
	}
	defer c.Close()
	return c.LocalAddr().(*net.UDPAddr).IP
}

func hasAddress(iface *net.Interface, ip net.IP) bool {
	addresses, _ := iface.Addrs() // An interface that has just gone has none.
	for _, a := range addresses {
		if subnet, ok := a.(*net.IPNet); ok && subnet.IP.Equal(ip) {
			return true
		}
	}
	return false
}

// dialerFor returns what opens the socket of a destination.
func dialerFor(e Endpoint) (*net.Dialer, error) {
	if !e.isGroup() {
		return new(net.Dialer), nil
	}
	iface, err := interfaceFor(e)
	if err != nil {
		return nil, err
	}
	ttl := max(e.ttl, 1)
	// The interface is set before the socket connects, which otherwise needs a route.
	prepare := func(fd int) error {
		if e.addr().Is4() {
			return errors.Join(
				unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, &unix.IPMreqn{Ifindex: int32(iface.Index)}),
				unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, ttl))
		}
		return errors.Join(
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_IF, iface.Index),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, ttl))
	}
	return &net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error { return setOption(raw, prepare) }}, nil
}

func setOption(raw syscall.RawConn, set func(fd int) error) error {
	var setErr error
	err := raw.Control(func(fd uintptr) { setErr = set(int(fd)) })
	return errors.Join(err, setErr)
}

// overflows returns how many datagrams the socket has had no room for so far, from the
// control message of one that it had. There is none while that is zero.
func overflows(control []byte) uint32 {
	if len(control) == 0 {
		return 0
	}
	_, data, _, err := unix.ParseOneSocketControlMessage(control)
	if err != nil || len(data) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(data)
}

// A hostMark tells apart the hosts, which all have the same loopback addresses.
type hostMark uint32

// thisHost derives the mark from the first hardware address, which all programs that share a
// loopback interface see alike.
func thisHost() hostMark {
	all, _ := net.Interfaces() // Hosts that show none pass for one host.
	for _, iface := range all {
		if len(iface.HardwareAddr) > 0 {
			return hostMark(crc32.ChecksumIEEE(iface.HardwareAddr))
		}
	}
	return 0
}

// plain returns an address in the form in which two are compared.
func plain(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}
