package mapnet

import (
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/netcfg"
)

// fromLastingAddress is a dialer's Control. A connection ends with its address, and
// in IPv6 the kernel would call from a privacy address, or else from the newest.
// In IPv4 it calls from a subnet's first address anyway.
func fromLastingAddress(_, address string, socket syscall.RawConn) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil || !to.Addr().IsGlobalUnicast() || to.Addr().Unmap().Is4() {
		return nil
	}
	from, err := netcfg.Source(to.Addr())
	if err != nil {
		return nil // The kernel chooses, or the call fails with a better error.
	}
	return socket.Control(func(fd uintptr) {
		// If either fails, the kernel chooses too.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1)
		_ = unix.Bind(int(fd), &unix.SockaddrInet6{Addr: from.As16()})
	})
}
