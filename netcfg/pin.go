package netcfg

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// pin joins a group until the file is closed, which a crash does too. The
// socket has no port, so it queues nothing, and it has one group, so
// it never reaches igmp_max_memberships.
func pin(ifi *net.Interface, group netip.Addr) (*os.File, error) {
	family := unix.AF_INET
	if group.Is6() {
		family = unix.AF_INET6
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("join %s on %s: %w", group, ifi.Name, err)
	}
	if group.Is6() {
		err = unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP,
			&unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(ifi.Index)})
	} else {
		err = unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP,
			&unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(ifi.Index)})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("join %s on %s: %w", group, ifi.Name, err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), group.String()), nil
}
