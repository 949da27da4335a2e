package multicast

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/transport/rawio"
)

// The batch calls of x/net allocate an address for each message, so the two
// system calls are made here, on structures that are reused.

// maxPayload is the most that one UDP message carries in both families,
// whether as one datagram or as a burst.
const maxPayload = 65507

// mmsghdr is the kernel's struct mmsghdr.
type mmsghdr struct {
	unix.Msghdr
	n uint32
}

func sendmmsg(fd int, msgs []mmsghdr) (int, unix.Errno) { return mmsg(unix.SYS_SENDMMSG, fd, msgs) }
func recvmmsg(fd int, msgs []mmsghdr) (int, unix.Errno) { return mmsg(unix.SYS_RECVMMSG, fd, msgs) }

// mmsg returns how many messages were transferred, or the first one's error. The
// sockets never block.
func mmsg(call uintptr, fd int, msgs []mmsghdr) (int, unix.Errno) {
	return rawio.Call(call, uintptr(fd), unsafe.Pointer(&msgs[0]), len(msgs))
}

// An envelope is the storage that one mmsghdr points to.
type envelope struct {
	iov     unix.Iovec
	control [64]byte // a segment size and a packet info; aligned by following iov
	name    sockaddr
}

// attach points m at the envelope and data, with controlLen octets of control messages.
func (v *envelope) attach(m *mmsghdr, data []byte, controlLen int) {
	v.iov.Base = unsafe.SliceData(data)
	v.iov.SetLen(len(data))
	m.Name = &v.name[0]
	m.Namelen = uint32(len(v.name))
	m.Iov = &v.iov
	m.Iovlen = 1
	m.Control = &v.control[0]
	m.SetControllen(controlLen)
}

// setSegmentSize writes a UDP_SEGMENT control message and returns its length.
func (v *envelope) setSegmentSize(size int) int {
	h := (*unix.Cmsghdr)(unsafe.Pointer(&v.control))
	h.Level = unix.IPPROTO_UDP
	h.Type = unix.UDP_SEGMENT
	h.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(v.control[unix.CmsgLen(0):], uint16(size))
	return unix.CmsgSpace(2)
}

// setSource writes a packet info at an offset among the control messages, and returns its length.
func (v *envelope) setSource(offset int, source netip.Addr, ifindex int) int {
	h := (*unix.Cmsghdr)(unsafe.Pointer(&v.control[offset]))
	data := unsafe.Pointer(&v.control[offset+unix.CmsgLen(0)])
	size := unix.SizeofInet6Pktinfo
	if source.Is4() {
		h.Level = unix.IPPROTO_IP
		h.Type = unix.IP_PKTINFO
		size = unix.SizeofInet4Pktinfo
		*(*unix.Inet4Pktinfo)(data) = unix.Inet4Pktinfo{Ifindex: int32(ifindex), Spec_dst: source.As4()}
	} else {
		h.Level = unix.IPPROTO_IPV6
		h.Type = unix.IPV6_PKTINFO
		*(*unix.Inet6Pktinfo)(data) = unix.Inet6Pktinfo{Ifindex: uint32(ifindex), Addr: source.As16()}
	}
	h.SetLen(unix.CmsgLen(size))
	return unix.CmsgSpace(size)
}

// An arrival is what the control messages say of a received message.
type arrival struct {
	to          netip.Addr
	ifindex     int
	segmentSize int // 0 unless the message is a burst
}

func (v *envelope) arrival(m *mmsghdr) arrival {
	var a arrival
	for b := v.control[:m.Controllen]; len(b) >= unix.CmsgLen(0); {
		h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
		data := b[unix.CmsgLen(0):h.Len]
		switch {
		case h.Level == unix.IPPROTO_UDP && h.Type == unix.UDP_GRO && len(data) >= 4:
			a.segmentSize = int(binary.NativeEndian.Uint32(data))
		case h.Level == unix.IPPROTO_IP && h.Type == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo:
			info := (*unix.Inet4Pktinfo)(unsafe.Pointer(&data[0]))
			a.to = netip.AddrFrom4(info.Addr)
			a.ifindex = int(info.Ifindex)
		case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			info := (*unix.Inet6Pktinfo)(unsafe.Pointer(&data[0]))
			a.to = netip.AddrFrom16(info.Addr)
			a.ifindex = int(info.Ifindex)
		}
		b = b[min(unix.CmsgSpace(len(data)), len(b)):]
	}
	return a
}

// A sockaddr holds a struct sockaddr_in or sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

// makeSockaddr takes a link-local address to be on ifi, unless its zone is
// the index of another interface.
func makeSockaddr(a netip.AddrPort, ifi *net.Interface) sockaddr {
	var s sockaddr
	binary.BigEndian.PutUint16(s[2:], a.Port())
	addr := a.Addr().Unmap()
	if addr.Is4() {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = addr.As4()
		return s
	}
	binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
	*(*[16]byte)(s[8:]) = addr.As16()
	scope := ifi.Index
	if zone := addr.Zone(); zone != "" && zone != ifi.Name {
		if index, err := strconv.Atoi(zone); err == nil {
			scope = index
		}
	}
	binary.NativeEndian.PutUint32(s[24:], uint32(scope))
	return s
}

// addrPort is the inverse of makeSockaddr.
func (s *sockaddr) addrPort(ifi *net.Interface) netip.AddrPort {
	port := binary.BigEndian.Uint16(s[2:])
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s[4:])), port)
	}
	addr := netip.AddrFrom16([16]byte(s[8:]))
	switch scope := int(binary.NativeEndian.Uint32(s[24:])); scope {
	case 0:
	case ifi.Index:
		addr = addr.WithZone(ifi.Name)
	default:
		addr = addr.WithZone(strconv.Itoa(scope))
	}
	return netip.AddrPortFrom(addr, port)
}
