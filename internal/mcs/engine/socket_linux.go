//go:build !portable

package engine

import (
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// This file has all that the engine asks the kernel about a TCP socket.

// estimateOn gives none, since the kernel has the real counts.
func estimateOn(TC) (arrived, taken uint64, ok bool) { return 0, 0, false }

// withSocket runs f on c's descriptor, and reports whether that succeeded.
func withSocket(c net.Conn, f func(fd int) error) bool {
	tcp := tcpOf(c)
	if tcp == nil {
		return false
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return false
	}
	var ferr error
	err = raw.Control(func(fd uintptr) { ferr = f(int(fd)) })
	return err == nil && ferr == nil
}

// avoidPrivacyAddress is a dialer's Control. A connection ends with its address, and a
// privacy address is replaced daily and at each bounce of its link (RFC 5014).
func avoidPrivacyAddress(network, _ string, socket syscall.RawConn) error {
	const preferPublic = 0x0002 // IPV6_PREFER_SRC_PUBLIC
	if network != "tcp6" {
		return nil
	}
	return socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_ADDR_PREFERENCES, preferPublic) // or the kernel chooses
	})
}

func limitUnsent(c net.Conn) {
	withSocket(c, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit)
	})
}

// stopPacing is for a connection within the host, which has no path to spare. Where the
// default is BBR, that would cut each write into pieces, and set a timer for each.
func stopPacing(c net.Conn) {
	withSocket(c, func(fd int) error { return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno") })
}

// Taken returns how many octets the peer's TCP has acknowledged. Unlike the
// completion of a write, it shows a reader that is slow but moving.
func Taken(c net.Conn) (n uint64, ok bool) {
	if info := tcpInfo(c); info != nil {
		return info.Bytes_acked, true
	}
	return 0, false
}

// arrived returns how many octets have reached c, read or not.
func arrived(c net.Conn) uint64 {
	if info := tcpInfo(c); info != nil {
		return info.Bytes_received
	}
	return 0
}

// closedByPeer reports whether the peer has closed c, even if that lies behind
// input that is yet to be read.
func closedByPeer(c net.Conn) bool {
	info := tcpInfo(c)
	return info != nil && info.State == unix.BPF_TCP_CLOSE_WAIT
}

func isDead(c net.Conn) bool {
	info := tcpInfo(c)
	return info != nil && info.State == unix.BPF_TCP_CLOSE
}

// vanished reports whether the peer's host has answered no retransmission or
// window probe for the given time. Keep-alive pauses while anything is
// unacknowledged, and TCP itself tries for a quarter of an hour. TCP_USER_TIMEOUT
// is no remedy: it also ends a connection whose peer merely holds it back.
func vanished(c net.Conn, silence time.Duration) bool {
	info := tcpInfo(c)
	if info == nil || time.Duration(info.Last_ack_recv)*time.Millisecond < silence {
		return false
	}
	const roundTrip = 1000 // milliseconds, generously
	unanswered := info.Last_data_sent < info.Last_ack_recv && info.Last_data_sent > roundTrip
	retransmitting := info.Retransmits > 1 && unanswered
	return info.Probes > 2 || retransmitting
}

func tcpInfo(c net.Conn) (info *unix.TCPInfo) {
	ok := withSocket(c, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		return err
	})
	if !ok {
		return nil
	}
	return info
}

// Unacknowledged returns how many written octets the peer's TCP has yet to
// acknowledge, or 0 if c cannot tell.
func Unacknowledged(c net.Conn) (n int) {
	withSocket(c, func(fd int) (err error) {
		n, err = unix.IoctlGetInt(fd, unix.SIOCOUTQ)
		return err
	})
	return n
}
