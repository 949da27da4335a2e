package cluster

import (
	"log/slog"
	"net"
	"sync"

	"github.com/hashicorp/memberlist"

	"github.com/mapgw/mapgw/internal/transport/intake"
)

// Memberlist takes any number of calls, and keeps up to 20 MiB from each before it
// tries a key. A real one lasts milliseconds, and holds a few KiB for each gateway.
const (
	maxStreams           = 1024
	maxStreamsPerAddress = 128
	streamAllowance      = 4 << 10
	streamPool           = 8 << 20
)

// boundedStreams is a transport whose callers can pin little memory between them.
type boundedStreams struct {
	memberlist.Transport
	admitted chan net.Conn
	stop     func()
}

func boundStreams(t memberlist.Transport, log *slog.Logger) *boundedStreams {
	var running sync.WaitGroup
	done := make(chan struct{})
	b := &boundedStreams{t, make(chan net.Conn), sync.OnceFunc(func() {
		close(done)
		running.Wait()
	})}
	running.Go(func() { b.admit(done, log) })
	return b
}

func (b *boundedStreams) admit(done <-chan struct{}, log *slog.Logger) {
	gate := intake.NewGate("gossip calls")
	pool := intake.NewPool("gossip calls", streamAllowance, streamPool)
	gate.Set(maxStreams, maxStreamsPerAddress)
	for {
		var c net.Conn
		select {
		case c = <-b.Transport.StreamCh():
		case <-done:
			return
		}
		leave, err := gate.Enter(intake.HostOf(c), 1)
		if err != nil {
			log.Warn("call refused at a limit", "peer", c.RemoteAddr().String(), "error", err)
			_ = c.Close()
			continue
		}
		tab := pool.Open()
		c = intake.Watch(c, tab, func() {
			tab.Settle()
			leave()
		})
		select {
		case b.admitted <- c:
		case <-done:
			_ = c.Close()
			return
		}
	}
}

func (b *boundedStreams) StreamCh() <-chan net.Conn { return b.admitted }

// Shutdown admits to the end, since the listener may be waiting to pass a call on.
func (b *boundedStreams) Shutdown() error {
	defer b.stop()
	return b.Transport.Shutdown()
}
