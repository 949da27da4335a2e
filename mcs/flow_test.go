package mcs_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/mcs"
)

const bulk = 16000

// flood sends until the test ends or the returned function is called.
func (b *bench) flood(u *mcs.User, ch mcs.ChannelID, size int) (stop func()) {
	ctx, cancel := context.WithCancel(b.ctx)
	done := background(func() (err error) {
		for i := 0; err == nil; i++ {
			err = u.Send(ctx, ch, numbered(i, size))
		}
		return err
	})
	stop = func() {
		cancel()
		_ = done()
	}
	b.Cleanup(stop)
	return stop
}

func TestSlowReceiverHoldsSenderBack(t *testing.T) {
	b := newBench(t)
	top := b.top()
	middle := top.child(mcs.Config{}, mcs.DomainConfig{})
	from, to := top.dial(), middle.dial(7)
	count := b.fill(from, 7, bulk)
	for _, n := range []*node{top, middle} {
		if q := n.queued(); q > 2<<20+256<<10 {
			t.Errorf("%d octets are queued for one sender", q)
		}
	}
	b.hearsStream(to, 0, count, bulk)
}

func TestTinyMessagesAreBounded(t *testing.T) {
	b := newBench(t)
	n := b.top()
	from, to := n.attach(), n.attach(7)
	count := b.fill(from, 7, 4)
	if count > 50000 {
		t.Errorf("%d messages wait for a user that reads none", count)
	}
	b.hearsStream(to, 0, count, 4)
}

func TestBlockedPriorityDelaysNoHigherOne(t *testing.T) {
	b := newBench(t)
	top := b.top()
	middle := top.child(mcs.Config{}, mcs.DomainConfig{})
	from, to := top.dial(), middle.terminal(7)
	b.fill(from, 7, bulk, mcs.Low)
	b.eventually("the backlog shows in the status", func() bool { return middle.queued() > 0 })
	for _, p := range []mcs.Priority{mcs.Medium, mcs.High, mcs.Top} {
		b.ok(from.Send(b.ctx, 7, []byte("urgent"), p))
		if got := await[*mcspdu.Data](to.tcs[p]); string(got.UserData) != "urgent" {
			t.Errorf("priority %v carried %.10q", p, got.UserData)
		}
	}
	b.ok(from.Grab(b.ctx, 1))
}

func TestUrgentMessagesAreReceivedFirst(t *testing.T) {
	b := newBench(t)
	n := b.top()
	from, to := n.attach(), n.attach(7)
	b.ok(from.Send(b.ctx, 7, []byte("low"), mcs.Low))
	b.ok(from.Send(b.ctx, 7, []byte("top"), mcs.Top))
	b.ok(from.Close(b.ctx))
	b.hears(to, "top")
	b.event(to, &mcs.Message{Sender: from.ID(), Channel: 7, Priority: mcs.Low, Data: []byte("low")})
	b.event(to, &mcs.Detached{User: from.ID(), Reason: mcs.ReasonUserRequested})
}

func TestConfirmsPassUnreadMessages(t *testing.T) {
	b := newBench(t)
	n := b.top()
	from, local, remote := n.attach(), n.attach(7), n.dial(8)
	count := b.fill(from, 7, bulk, mcs.Top)
	b.ok(local.Join(b.ctx, 9))
	b.hearsStream(local, 0, count, bulk)

	// Here the confirm shares a socket with the messages.
	b.ok(b.stream(from, 8, 60, bulk, mcs.Top))
	b.ok(remote.Join(b.ctx, 9))
	b.hearsStream(remote, 0, 60, bulk)
}

func TestStalledTerminalIsDroppedAndNamed(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 500 * time.Millisecond}, mcs.DomainConfig{})
	from, stuck := n.attach(), n.terminal(7)
	b.flood(from, 7, bulk)
	// Traffic that its kernel takes on another TC is no sign of life.
	b.eventually("the terminal is dropped", func() bool {
		b.ok(from.Send(b.ctx, 7, nil, mcs.Top))
		return from.Ready()
	})
	b.event(from, &mcs.Detached{User: mcs.UserID(stuck.id), Reason: mcs.ReasonDomainDisconnected})
	n.logs("level=WARN", stuck.tcs[0].addr(), "took nothing for 500ms")
	b.ok(from.Flush(b.ctx))
}

func TestStalledUserKeepsWhatArrived(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 100 * time.Millisecond}, mcs.DomainConfig{})
	from, stuck := n.attach(), n.attach(7)
	b.ok(b.stream(from, 7, 300, bulk))
	b.event(from, &mcs.Detached{User: stuck.ID(), Reason: mcs.ReasonProviderInitiated})
	n.logs("user dropped", fmt.Sprint("user=", stuck.ID()))
	b.hearsStream(stuck, 0, 16, bulk)
	b.is(b.end(stuck), mcs.ErrStalled)
}

func TestLowestProviderActsFirst(t *testing.T) {
	b := newBench(t)
	cfg := mcs.Config{StallTimeout: 2 * time.Second}
	top := b.node(cfg, mcs.DomainConfig{})
	leaf := top.child(cfg, mcs.DomainConfig{}).child(cfg, mcs.DomainConfig{})
	from, innocent, stuck := top.attach(), leaf.attach(), leaf.terminal(7)
	b.flood(from, 7, bulk)
	b.event(innocent, &mcs.Detached{User: mcs.UserID(stuck.id), Reason: mcs.ReasonDomainDisconnected})
	b.ok(innocent.Grab(b.ctx, 1))
}

// sip calls f at intervals, for the given time.
func sip(total, interval time.Duration, f func()) {
	for range total / interval {
		f()
		time.Sleep(interval)
	}
}

func TestSlowTerminalIsKept(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 1500 * time.Millisecond}, mcs.DomainConfig{})
	from, slow := n.attach(), n.terminal(7)
	c := slow.tcs[mcs.High].NetConn()
	b.ok(c.(*net.TCPConn).SetReadBuffer(32 << 10))
	b.flood(from, 7, bulk)
	buf := make([]byte, 8<<10)
	sip(4*time.Second, 40*time.Millisecond, func() { must(io.ReadFull(c, buf)) })
	if len(n.status().Connections) != 1 {
		t.Error("the terminal was dropped")
	}
}

// This reader frees too little to reopen a TCP window within the timeout.
func TestVerySlowUserKeepsItsSubtree(t *testing.T) {
	b := newBench(t)
	cfg := mcs.Config{StallTimeout: time.Second}
	top := b.node(cfg, mcs.DomainConfig{})
	middle := top.child(cfg, mcs.DomainConfig{})
	from, slow := top.attach(), middle.child(cfg, mcs.DomainConfig{}).attach(7)
	b.flood(from, 7, 1000)
	i := 0
	sip(4*time.Second, 50*time.Millisecond, func() {
		b.hearsStream(slow, i, i+1, 1000)
		i++
	})
	if log := top.log.String() + middle.log.String(); strings.Contains(log, "disconnected") {
		t.Error("a connection was dropped")
	}
}

func TestMinimumThroughput(t *testing.T) {
	demanding := mcs.DomainConfig{Minimum: mcs.Parameters{MinThroughput: 20 << 20}}
	t.Run("user", func(t *testing.T) {
		b := newBench(t)
		n := b.node(mcs.Config{}, demanding)
		from, slow := n.attach(), n.attach(7)
		b.flood(from, 7, bulk)
		var err error
		for err == nil {
			_, err = slow.Receive(b.ctx)
			time.Sleep(20 * time.Millisecond)
		}
		b.is(err, mcs.ErrStalled)
		n.logs("user dropped", "the domain's minimum is")
	})
	t.Run("terminal", func(t *testing.T) {
		b := newBench(t)
		n := b.node(mcs.Config{}, demanding)
		from, slow := n.attach(), n.terminal(7)
		b.flood(from, 7, bulk)
		buf := make([]byte, bulk)
		for !from.Ready() && b.ctx.Err() == nil {
			_, _ = slow.tcs[mcs.High].NetConn().Read(buf)
			time.Sleep(20 * time.Millisecond)
		}
		n.logs(slow.tcs[0].addr(), "the domain's minimum is")
	})
	t.Run("enough", func(t *testing.T) {
		b := newBench(t)
		n := b.node(mcs.Config{}, mcs.DomainConfig{Minimum: mcs.Parameters{MinThroughput: 16384}})
		from, slow := n.attach(), n.attach(7)
		b.flood(from, 7, 100)
		// Each small message counts as a PDU of the largest size.
		sip(2500*time.Millisecond, 50*time.Millisecond, func() { b.message(slow) })
		if n.status().Users != 2 {
			t.Error("the user was dropped")
		}
	})
}

func TestUnreadConfirmsHoldTheRequesterBack(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 500 * time.Millisecond}, mcs.DomainConfig{})
	asker := n.terminal()
	c := asker.tcs[0].NetConn()
	// The receive buffer keeps its size. Shrunk below a window already offered, it
	// drops the provider's acknowledgements too, and the requests stop by themselves.
	request := encode(&mcspdu.TokenTestRequest{Initiator: asker.id, Token: 1})
	burst := []byte(strings.Repeat(string(frame(request)), 1000))
	asked := background(func() (err error) {
		for err == nil {
			_, err = c.Write(burst)
		}
		return err
	})
	b.eventually("the terminal is dropped", func() bool {
		if q := n.queued(); q > 1<<20 {
			t.Fatalf("%d octets of confirms are queued", q)
		}
		return n.status().Users == 0
	})
	n.logs(asker.tcs[0].addr(), "took nothing")
	_ = asked()
}
