package multicast

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// SourceSpecific reports whether a group is in 232.0.0.0/8 or ff3x::/32, the
// ranges in which receivers must name each source (RFC 4607).
func SourceSpecific(group netip.Addr) bool {
	group = group.Unmap()
	if group.Is4() {
		return ipv4SourceOnly.Contains(group)
	}
	a := group.As16()
	return a[0] == 0xff && a[1]>>4 == 3 && a[2] == 0 && a[3] == 0
}

// findSource asks the kernel which address it would give a datagram for a
// group of global scope. Connecting a UDP socket sends nothing. The result is
// the zero Addr if the interface is down or has no usable address.
func findSource(c Config) netip.Addr {
	if c.loopback() {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	source, err := routeSource(c)
	if err != nil || source.IsUnspecified() {
		return netip.Addr{}
	}
	return source
}

// preferPublicSource keeps an IPv6 socket off the privacy addresses, which do not last
// (RFC 5014). A kernel that refuses leaves the choice as it was.
func preferPublicSource(fd int) {
	const preferPublic = 0x0002 // IPV6_PREFER_SRC_PUBLIC
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_ADDR_PREFERENCES, preferPublic)
}

func routeSource(c Config) (source netip.Addr, err error) {
	network := "udp4"
	group := "232.1.1.1:9"
	if c.IPv6 {
		network = "udp6"
		group = "[ff3e::8000:1]:9"
	}
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		controlErr := raw.Control(func(fd uintptr) {
			if c.IPv6 {
				preferPublicSource(int(fd))
				err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_IF, c.Interface.Index)
			} else {
				err = unix.SetsockoptIPMreqn(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_IF, &unix.IPMreqn{Ifindex: int32(c.Interface.Index)})
			}
		})
		return errors.Join(controlErr, err)
	}}
	conn, err := dialer.Dial(network, group)
	if err != nil {
		return source, err
	}
	return bare(conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr()), conn.Close()
}
