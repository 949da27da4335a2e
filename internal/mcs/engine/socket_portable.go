//go:build !linux || portable

package engine

import (
	"net"
	"syscall"
	"time"
)

// Here a socket tells nothing of itself, like a connection that is no socket at all.
// socket_linux.go says what each function is for.

// estimateOn works out from a TC's own counts what the kernel does not tell.
func estimateOn(t TC) (arrived, taken uint64, ok bool) {
	buffered, ok := t.(interface{ estimate() (uint64, uint64, bool) })
	if !ok {
		return 0, 0, false
	}
	return buffered.estimate()
}

// estimate counts what has been written as taken. What has been read may have lain in the
// socket for long, and only a large read is sure to have let the peer send some more.
func (b *bufferedTC) estimate() (arrived, taken uint64, ok bool) {
	if b.direct == nil {
		return 0, 0, false
	}
	const largeRead = windowStep / 2
	read, written := b.direct.Moved()
	return read / largeRead * leastTake, written, true
}

// limitUnsent bounds what is in flight too, for want of a way to bound the unsent alone.
func limitUnsent(c net.Conn) {
	if tcp := tcpOf(c); tcp != nil {
		_ = tcp.SetWriteBuffer(unsentLimit / 2)
	}
}

func avoidPrivacyAddress(string, string, syscall.RawConn) error { return nil }

// Taken cannot tell.
func Taken(net.Conn) (n uint64, ok bool) { return 0, false }

// Unacknowledged cannot tell.
func Unacknowledged(net.Conn) int { return 0 }

func arrived(net.Conn) uint64               { return 0 }
func closedByPeer(net.Conn) bool            { return false }
func isDead(net.Conn) bool                  { return false }
func vanished(net.Conn, time.Duration) bool { return false }

func stopPacing(net.Conn) {}
