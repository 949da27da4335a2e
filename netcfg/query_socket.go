package netcfg

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// The router alert (RFC 2113, RFC 2711), without which hosts may ignore a query.
// For IPv6 it is a whole hop-by-hop header, padded to eight octets.
const (
	routerAlert4 = "\x94\x04\x00\x00"
	routerAlert6 = "\x00\x00\x05\x02\x00\x00\x01\x00"
)

// A querySocket sends and receives general queries on one link. The queries that it
// sends must reach this host too, as they do by default, to renew its own memberships.
type querySocket struct {
	conn *net.IPConn
	ifi  *net.Interface
	ipv6 bool
}

func openQuerySocket(ifi *net.Interface, v6 bool) (*querySocket, error) {
	network := "ip4:2"
	if v6 {
		network = "ip6:58"
	}
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		controlErr := raw.Control(func(fd uintptr) { err = setQueryOptions(int(fd), ifi.Name, v6) })
		return errors.Join(controlErr, err)
	}}
	conn, err := lc.ListenPacket(context.Background(), network, "")
	if err != nil {
		return nil, needs(err, "CAP_NET_RAW")
	}
	return &querySocket{conn.(*net.IPConn), ifi, v6}, nil
}

// The hop limit of multicast is 1 by default, as a query's must be.
func setQueryOptions(fd int, link string, v6 bool) error {
	if err := unix.BindToDevice(fd, link); err != nil {
		return err
	}
	if !v6 {
		const internetworkControl = 0xc0
		return errors.Join(
			unix.SetsockoptString(fd, unix.IPPROTO_IP, unix.IP_OPTIONS, routerAlert4),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, internetworkControl))
	}
	var blocked unix.ICMPv6Filter
	for i := range blocked.Data {
		blocked.Data[i] = ^uint32(0)
	}
	blocked.Data[mldQueryType/32] &^= 1 << (mldQueryType % 32)
	return errors.Join(
		unix.SetsockoptString(fd, unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, routerAlert6),
		unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blocked))
}

func (s *querySocket) send(message []byte, from netip.Addr) error {
	to := net.IPv4allsys
	info := (&ipv4.ControlMessage{Src: from.AsSlice(), IfIndex: s.ifi.Index}).Marshal()
	if s.ipv6 {
		to = net.IPv6linklocalallnodes
		info = (&ipv6.ControlMessage{Src: from.AsSlice(), IfIndex: s.ifi.Index}).Marshal()
	}
	_, _, err := s.conn.WriteMsgIP(message, info, &net.IPAddr{IP: to})
	return err
}

// receive waits for a valid general query.
func (s *querySocket) receive(deadline time.Time) (netip.Addr, query, error) {
	if err := s.conn.SetReadDeadline(deadline); err != nil {
		return netip.Addr{}, query{}, err
	}
	b := make([]byte, 1500)
	for {
		n, sender, err := s.conn.ReadFromIP(b)
		if err != nil {
			return netip.Addr{}, query{}, err
		}
		from, _ := netip.AddrFromSlice(sender.IP)
		if q, ok := parseQuery(b[:n], s.ipv6); ok && (!s.ipv6 || from.IsLinkLocalUnicast()) {
			return from.Unmap(), q, nil
		}
	}
}
