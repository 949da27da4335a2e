//go:build !portable

package mcs_test

import (
	"bytes"
	"errors"
	"math"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/mcs"
)

// These tests are of what only the kernel's own state of a TCP connection can show.

func TestVanishedHostIsNoticed(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 100 * time.Millisecond}, mcs.DomainConfig{Maximum: mcs.Parameters{Priorities: 1}})
	u, gone := n.attach(), n.terminal(7)
	// A filter that passes nothing makes the terminal's own socket deaf.
	raw := must(gone.tcs[0].NetConn().(*net.TCPConn).SyscallConn())
	b.ok(raw.Control(func(fd uintptr) {
		deaf := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
		b.ok(unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &deaf))
	}))
	b.ok(u.Send(b.ctx, 7, []byte("too little to fill any buffer")))
	b.event(u, &mcs.Detached{User: mcs.UserID(gone.id), Reason: mcs.ReasonDomainDisconnected})
	n.logs(gone.tcs[0].addr(), "has not answered")
}

func TestTokenIsFreedWhenTheCloseLiesBeyondAllThatIsReadAhead(t *testing.T) {
	h := newHolding(t, 1)
	tc := h.holder.tcs[0]
	closed := h.sendAndClose(math.MaxInt, time.Time{})
	// The holder closes only when it has been asked once, so no more is read ahead for it.
	stopped := background(func() error {
		_, err := tc.Read()
		return errors.Join(err, tc.NetConn().SetWriteDeadline(time.Now()))
	})
	sent := h.awaitToken(closed)
	h.ok(stopped())
	h.node.logs("level=WARN", "data may be lost")
	for {
		m, ok := must(h.slow.Receive(h.ctx)).(*mcs.Message)
		if !ok {
			break
		}
		if !bytes.Equal(m.Data, numbered(h.read, holdingSize)) {
			t.Fatalf("a gap at message %d of %d", h.read, sent)
		}
		h.read++
	}
	if octets := h.read * holdingSize; octets > 16<<20 {
		t.Errorf("%d MiB were read ahead", octets>>20)
	}
}
