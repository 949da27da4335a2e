//go:build !portable

package engine

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestALocalSocketsBufferDoesNotGrowWithUse(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	c, err := net.Dial("tcp", ln.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	size := func() (n int) {
		withSocket(c, func(fd int) (err error) {
			n, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
			return err
		})
		return n
	}
	// To set a size is what stops the kernel's tuning. It doubles the size, and may cap it.
	before := size()
	Tune(c)
	if size() == before || size() > 2*localBuffer {
		t.Errorf("the buffer went from %d octets to %d", before, size())
	}
}
