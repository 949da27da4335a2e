package netcfg

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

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

// A querySocket sends queries on one link, and receives the messages for the groups that
// this host has joined. The queries that it sends must reach this host too, as they do by
// default, to renew its own memberships.
type querySocket struct {
	conn   *net.IPConn
	ifi    *net.Interface
	ipv6   bool
	buffer []byte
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
	return &querySocket{conn.(*net.IPConn), ifi, v6, make([]byte, longestPacket)}, nil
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
	for _, kind := range []int{mldQueryType, mldV1ReportType, mldDoneType, mldV2ReportType} {
		blocked.Data[kind/32] &^= 1 << (kind % 32)
	}
	return errors.Join(
		unix.SetsockoptString(fd, unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, routerAlert6),
		unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blocked))
}

// joinRouterGroups makes the socket hear leaves, and the newest version's reports.
func (s *querySocket) joinRouterGroups() error {
	groups := []string{"224.0.0.2", "224.0.0.22"}
	join := ipv4.NewPacketConn(s.conn).JoinGroup
	if s.ipv6 {
		groups = []string{"ff02::2", "ff02::16"}
		join = ipv6.NewPacketConn(s.conn).JoinGroup
	}
	for _, group := range groups {
		if err := join(s.ifi, &net.IPAddr{IP: net.ParseIP(group)}); err != nil {
			return fmt.Errorf("join %s: %w", group, err)
		}
	}
	return nil
}

func (s *querySocket) send(q query, from netip.Addr) error {
	to := net.IPv4allsys
	info := (&ipv4.ControlMessage{Src: from.AsSlice(), IfIndex: s.ifi.Index}).Marshal()
	if s.ipv6 {
		to = net.IPv6linklocalallnodes
		info = (&ipv6.ControlMessage{Src: from.AsSlice(), IfIndex: s.ifi.Index}).Marshal()
	}
	if !q.general() {
		to = q.group.AsSlice()
	}
	_, _, err := s.conn.WriteMsgIP(q.marshal(s.ipv6), info, &net.IPAddr{IP: to})
	return err
}

// receive waits for a sound message from the link.
func (s *querySocket) receive() (message, error) {
	for {
		// The kernel passes IPv4 with its header. It has checked ICMPv6, and passes that without.
		n, _, _, sender, err := s.conn.ReadMsgIP(s.buffer, nil)
		if err != nil {
			return message{}, err
		}
		if !s.ipv6 {
			if m, ok := unwrapIGMP(s.buffer[:n]); ok {
				return m, nil
			}
		} else if from, _ := netip.AddrFromSlice(sender.IP); from.IsLinkLocalUnicast() {
			return message{from: from, body: bytes.Clone(s.buffer[:n])}, nil
		}
	}
}

func (s *querySocket) close() {
	_ = s.conn.Close() // a raw socket has nothing to flush
}
