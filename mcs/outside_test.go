package mcs_test

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// A stalledLog takes no line until it is resumed.
type stalledLog struct {
	logBuffer
	resumed chan struct{}
}

func (l *stalledLog) Write(line []byte) (int, error) {
	<-l.resumed
	return l.logBuffer.Write(line)
}

// serveOn returns a node whose listener and configuration are the test's own.
func (b *bench) serveOn(ln net.Listener, cfg mcs.Config) *node {
	n := &node{b: b, provider: mcs.NewProvider(cfg), addr: ln.Addr().String()}
	n.Domain = must(n.provider.AddDomain(mcs.DomainConfig{}))
	served := background(func() error { return n.provider.Serve(b.ctx, ln) })
	b.Cleanup(func() {
		_ = n.provider.Close(ended())
		b.ok(served())
	})
	return n
}

func TestStalledLoggerHoldsNoOneUp(t *testing.T) {
	b := newBench(t)
	log := &stalledLog{resumed: make(chan struct{})}
	resume := sync.OnceFunc(func() { close(log.resumed) })
	defer resume()
	n := b.serveOn(b.listen(), mcs.Config{Logger: slog.New(slog.NewTextHandler(log, nil))})
	n.log = &log.logBuffer

	sender := n.dial()
	receiver := n.dial(7)
	b.ok(sender.Send(b.ctx, 7, []byte("still here")))
	b.hears(receiver, "still here")
	resume()
	n.logs("msg=connected")
}

// A slowToClose listener makes connections whose Close waits, as that of TLS may.
type slowToClose struct {
	net.Listener
	until context.Context
}

type slowConn struct {
	net.Conn
	until context.Context
}

func (l slowToClose) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	return slowConn{c, l.until}, err
}

func (c slowConn) NetConn() net.Conn { return c.Conn }

func (c slowConn) Close() error {
	<-c.until.Done()
	return c.Conn.Close()
}

func TestConnectionThatIsSlowToCloseHoldsNoOneUp(t *testing.T) {
	b := newBench(t)
	closing, finish := context.WithCancel(b.ctx)
	defer finish()
	n := b.serveOn(slowToClose{b.listen(), closing}, mcs.Config{StallTimeout: 100 * time.Millisecond})
	n.terminal(7) // It never reads.
	sender := n.attach()
	b.repeat(0, func() error { return sender.Send(b.ctx, 7, make([]byte, bulk)) })
	b.eventually("the terminal is dropped", func() bool { return len(n.status().Dropped) > 0 })
	b.ok(b.ctx.Err())
}
