package engine

import (
	"io"
	"net"
	"time"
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

// Tune makes a socket notice a vanished host within half a minute, and keeps
// the kernel's backlog short. A socket that lacks the options works without them.
func Tune(c net.Conn) {
	if tcp := tcpOf(c); tcp != nil {
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{
			Enable: true, Idle: 10 * time.Second, Interval: 5 * time.Second, Count: 4,
		})
		if isLocal(tcp) {
			_ = tcp.SetReadBuffer(localBuffer)
			stopPacing(tcp)
		}
	}
	limitUnsent(c)
}

func isLocal(c net.Conn) bool {
	own, ok1 := c.LocalAddr().(*net.TCPAddr)
	peer, ok2 := c.RemoteAddr().(*net.TCPAddr)
	return ok1 && ok2 && (peer.IP.IsLoopback() || peer.IP.Equal(own.IP))
}

// takenOn is Taken for all the sockets that t has had.
func takenOn(t TC) (n uint64, ok bool) {
	if _, taken, estimated := estimateOn(t); estimated {
		return taken, true
	}
	gone := t.EachSocket(func(c net.Conn) {
		taken, known := Taken(c)
		n += taken
		ok = ok || known
	})
	return n + gone, ok
}

// arrivedOn returns how many octets have reached t's sockets, read or not.
func arrivedOn(t TC) (n uint64) {
	if n, _, estimated := estimateOn(t); estimated {
		return n
	}
	t.EachSocket(func(c net.Conn) { n += arrived(c) })
	return n
}

// resetOn reports whether all of t's sockets are dead, which before this end has closed them
// means a reset. What had arrived can still be read.
func resetOn(t TC) bool {
	var sockets, dead int
	t.EachSocket(func(c net.Conn) {
		sockets++
		if isDead(c) {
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
