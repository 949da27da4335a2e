package mcs_test

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/mcs"
)

func TestCloseDeliversWhatWasSent(t *testing.T) {
	const count = 400
	for name, finish := range map[string]func(*bench, *node, *mcs.Connection, *mcs.User) error{
		"user":       func(b *bench, _ *node, _ *mcs.Connection, u *mcs.User) error { return u.Close(b.ctx) },
		"connection": func(b *bench, _ *node, c *mcs.Connection, _ *mcs.User) error { return c.Close(b.ctx) },
		"provider":   func(b *bench, n *node, _ *mcs.Connection, _ *mcs.User) error { return n.provider.Close(b.ctx) },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			top, lower := b.top(), b.top()
			conn := must(lower.Connect(b.ctx, top.addr, mcs.Call{}))
			from, to := lower.attach(), top.dial(7)
			closed := background(func() error {
				return errors.Join(b.stream(from, 7, count, bulk, mcs.Low), finish(b, lower, conn, from))
			})
			b.hearsStream(to, 0, count, bulk)
			b.ok(closed())
			if from.Send(b.ctx, 7, nil) == nil {
				t.Error("Send worked after the close")
			}
			b.eventually("the sender has gone", func() bool { return top.status().Users == 1 })
		})
	}
}

func TestProviderCloseReachesThoseBelow(t *testing.T) {
	const count = 400
	b := newBench(t)
	top := b.top()
	from, to := top.attach(), top.child(mcs.Config{}, mcs.DomainConfig{}).dial(7)
	closed := background(func() error {
		return errors.Join(b.stream(from, 7, count, bulk, mcs.Low), top.provider.Close(b.ctx))
	})
	b.hearsStream(to, 0, count, bulk)
	b.is(b.end(to), mcs.ReasonDomainDisconnected)
	b.ok(closed())
	b.is(b.end(from), mcs.ErrClosed)
	b.ok(to.Close(b.ctx))
	_, err := top.Attach(b.ctx)
	b.is(err, mcs.ErrClosed)
}

func TestProviderClosePassesOnDataFromBelow(t *testing.T) {
	b := newBench(t)
	top := b.top()
	middle := top.child(mcs.Config{}, mcs.DomainConfig{})
	to, from := top.attach(7), middle.terminal()
	closed := background(func() error { return middle.provider.Close(b.ctx) })
	await[*mcspdu.DisconnectProviderUltimatum](from.tcs[0])
	from.tcs[mcs.Low].write(from.message(7, mcspdu.PriorityLow, []byte("in flight")))
	for _, tc := range from.tcs {
		b.ok(tc.NetConn().Close())
	}
	b.ok(closed())
	b.hears(to, "in flight")
}

func TestDataOutlivesTheEndOfAnotherTC(t *testing.T) {
	for name, leave := range map[string]func(*terminal){
		"ultimatum": func(t *terminal) {
			t.tcs[0].write(encode(&mcspdu.DisconnectProviderUltimatum{Reason: mcspdu.ReasonUserRequested}))
		},
		"EOF": func(t *terminal) { _ = t.tcs[0].NetConn().Close() },
	} {
		t.Run(name, func(t *testing.T) {
			const count = 200
			b := newBench(t)
			n := b.top()
			to, from := n.attach(7), n.terminal()
			var framed [][]byte
			for i := range count {
				framed = append(framed, frame(from.message(7, mcspdu.PriorityLow, numbered(i, bulk))))
			}
			sent := background(func() error { return from.tcs[mcs.Low].Write(framed) })
			b.eventually("data has begun to arrive", to.Ready)
			leave(from)
			// The receiver holds the data back for longer than silence is borne.
			time.Sleep(2500 * time.Millisecond)
			b.hearsStream(to, 0, count, bulk)
			b.ok(sent())
			// The terminal's other TCs are still open, and silent.
			b.event(to, &mcs.Detached{User: mcs.UserID(from.id), Reason: mcs.ReasonDomainDisconnected})
		})
	}
}

func TestCloseIgnoresUnreadInput(t *testing.T) {
	b := newBench(t)
	n := b.top()
	noisy, u, to := n.attach(), n.dial(7), n.attach(8)
	b.fill(noisy, 7, bulk)
	b.flood(noisy, 7, bulk)
	b.ok(u.Send(b.ctx, 8, []byte("goodbye")))
	b.ok(u.Close(b.ctx))
	b.hears(to, "goodbye")
	b.is(b.end(u), mcs.ErrClosed)
}

func TestCloseReportsPossibleLoss(t *testing.T) {
	briefly := func(b *bench) context.Context {
		ctx, cancel := context.WithTimeout(b.ctx, 100*time.Millisecond)
		b.Cleanup(cancel)
		return ctx
	}
	t.Run("user out of time", func(t *testing.T) {
		b := newBench(t)
		n := b.top()
		n.attach(7)
		from := n.dial()
		b.fill(from, 7, bulk)
		b.is(from.Close(briefly(b)), context.DeadlineExceeded)
	})
	t.Run("user cut off", func(t *testing.T) {
		b := newBench(t)
		n := b.top()
		from := n.dial()
		b.ok(from.Send(b.ctx, 7, nil))
		_ = n.provider.Close(ended())
		b.is(from.Close(b.ctx), mcs.ReasonDomainDisconnected)
	})
	t.Run("provider out of time", func(t *testing.T) {
		b := newBench(t)
		n := b.top()
		from, stuck := n.attach(), n.terminal(7)
		b.fill(from, 7, bulk)
		err := n.provider.Close(briefly(b))
		b.is(err, context.DeadlineExceeded)
		if !strings.Contains(err.Error(), stuck.tcs[0].addr()) {
			t.Errorf("%v does not name the peer", err)
		}
	})
	t.Run("peer never closes", func(t *testing.T) {
		b := newBench(t)
		n := b.node(mcs.Config{StallTimeout: 100 * time.Millisecond}, mcs.DomainConfig{})
		n.terminal()
		b.is(n.provider.Close(b.ctx), mcs.ErrStalled)
	})
	t.Run("peer closes with data unread", func(t *testing.T) {
		b := newBench(t)
		n := b.top()
		from, to := n.attach(), n.terminal(7)
		b.ok(from.Send(b.ctx, 7, []byte("never read")))
		closed := background(func() error { return n.provider.Close(b.ctx) })
		await[*mcspdu.DisconnectProviderUltimatum](to.tcs[0])
		for _, tc := range to.tcs {
			b.ok(tc.NetConn().Close())
		}
		if _, reset := errors.AsType[*net.OpError](closed()); !reset {
			t.Errorf("Close returned %v", closed())
		}
	})
}

func TestConnectionTellsWhyItEnded(t *testing.T) {
	b := newBench(t)
	top, one, two := b.top(), b.top(), b.top()
	ours, theirs := must(one.Connect(b.ctx, top.addr, mcs.Call{})), must(two.Connect(b.ctx, top.addr, mcs.Call{}))
	u := two.attach()
	b.ok(ours.Err())
	b.ok(ours.Close(b.ctx))
	b.is(ours.Err(), mcs.ErrClosed)
	b.ok(top.provider.Close(b.ctx))
	<-theirs.Done()
	b.is(theirs.Err(), mcs.ReasonUserRequested)
	b.is(b.end(u), mcs.ReasonDomainDisconnected)
	b.ok(two.attach().Grab(b.ctx, 1)) // it is a top again
}
