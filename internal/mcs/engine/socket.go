package engine

import (
	"io"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// lingerTime bounds the wait for a peer to read our last words.
	lingerTime = 2 * time.Second

	// unsentLimit keeps a backlog in our own queues, where it is charged to its
	// source, rather than in the kernel's.
	unsentLimit = 256 << 10
	// localBuffer does the same for input from this host, which needs no large window.
	// Left alone, the kernel lets a sender run up to 32 MiB ahead of a slow reader.
	localBuffer = 1 << 20
)

// A wrapper is a net.Conn around another, as a tls.Conn is.
type wrapper interface{ NetConn() net.Conn }

// tcpOf finds the TCP socket under any wrappers, or returns nil.
func tcpOf(c net.Conn) *net.TCPConn {
	for {
		switch v := c.(type) {
		case *net.TCPConn:
			return v
		case wrapper:
			c = v.NetConn()
		default:
			return nil
		}
	}
}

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

// Tune makes a socket notice a vanished host within half a minute, and keeps
// the kernel's backlog short. A socket that lacks the options works without them.
func Tune(c net.Conn) {
	if tcp := tcpOf(c); tcp != nil {
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{
			Enable: true, Idle: 10 * time.Second, Interval: 5 * time.Second, Count: 4,
		})
		if isLocal(tcp) {
			_ = tcp.SetReadBuffer(localBuffer)
		}
	}
	withSocket(c, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit)
	})
}

func isLocal(c net.Conn) bool {
	own, ok1 := c.LocalAddr().(*net.TCPAddr)
	peer, ok2 := c.RemoteAddr().(*net.TCPAddr)
	return ok1 && ok2 && (peer.IP.IsLoopback() || peer.IP.Equal(own.IP))
}

// Taken returns how many octets the peer's TCP has acknowledged. Unlike the
// completion of a write, it shows a reader that is slow but moving.
func Taken(c net.Conn) (n uint64, ok bool) {
	if info := tcpInfo(c); info != nil {
		return info.Bytes_acked, true
	}
	return 0, false
}

// takenOn is Taken for all the sockets that t has had.
func takenOn(t TC) (n uint64, ok bool) {
	gone := t.EachSocket(func(c net.Conn) {
		taken, known := Taken(c)
		n += taken
		ok = ok || known
	})
	return n + gone, ok
}

// arrivedOn returns how many octets have reached t's sockets, read or not.
func arrivedOn(t TC) (n uint64) {
	t.EachSocket(func(c net.Conn) {
		if info := tcpInfo(c); info != nil {
			n += info.Bytes_received
		}
	})
	return n
}

// closedByPeer reports whether the peer has closed c, even if that lies behind
// input that is yet to be read.
func closedByPeer(c net.Conn) bool {
	info := tcpInfo(c)
	return info != nil && info.State == unix.BPF_TCP_CLOSE_WAIT
}

// resetOn reports whether all of t's sockets are dead, which before this end has closed them
// means a reset. What had arrived can still be read.
func resetOn(t TC) bool {
	var sockets, dead int
	t.EachSocket(func(c net.Conn) {
		sockets++
		if info := tcpInfo(c); info != nil && info.State == unix.BPF_TCP_CLOSE {
			dead++
		}
	})
	return sockets > 0 && dead == sockets
}

// vanishedOn reports whether the peer has vanished on any of t's sockets.
func vanishedOn(t TC, silence time.Duration) (found bool) {
	t.EachSocket(func(c net.Conn) { found = found || vanished(c, silence) })
	return found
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

// unacknowledgedOn is Unacknowledged for all of t's sockets.
func unacknowledgedOn(t TC) (n int) {
	t.EachSocket(func(c net.Conn) { n += Unacknowledged(c) })
	return n
}

// writtenOn returns what takenOn will be once the peer has all that was written.
func writtenOn(t TC) uint64 {
	for {
		taken, _ := takenOn(t)
		n := unacknowledgedOn(t)
		if again, _ := takenOn(t); again == taken {
			return taken + uint64(n)
		}
	}
}

// Cut closes c without blocking, as the close of a wrapper such as TLS might.
// The kernel still sends what it holds.
func Cut(c net.Conn) {
	if tcp := tcpOf(c); tcp != nil {
		_ = tcp.Close()
	}
	_ = c.Close()
}

// closeWrite tells the peer that nothing more will come.
func closeWrite(c net.Conn) {
	if h, ok := c.(HalfCloser); ok {
		_ = h.CloseWrite() // fails only if the peer has gone already
	} else if tcp := tcpOf(c); tcp != nil {
		_ = tcp.CloseWrite()
	}
}

// reset closes c at once, and frees what the kernel still holds for it.
func reset(c net.Conn) {
	if tcp := tcpOf(c); tcp != nil {
		_ = tcp.SetLinger(0)
		_ = tcp.Close()
	}
	_ = c.Close()
}

// Linger closes c so that what was last written reaches the peer. Closing a
// socket with unread input sends a reset, which can destroy those octets, so
// Linger half-closes and discards input for a short while first. It is for a socket
// that no one else reads, and whose peer gets a fixed time; others need a [CloseWait].
func Linger(c net.Conn) {
	c.SetDeadline(time.Now().Add(lingerTime))
	closeWrite(c)
	_, _ = io.Copy(io.Discard, c)
	_ = c.Close()
}
