package mcs_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/mcs"
)

func version(v int) mcs.DomainConfig {
	return mcs.DomainConfig{Minimum: mcs.Parameters{Version: v}, Maximum: mcs.Parameters{Version: v}}
}

func TestDeepTrees(t *testing.T) {
	for _, versions := range [][2]int{{3, 3}, {3, 2}, {2, 2}, {1, 1}} {
		t.Run(fmt.Sprint(versions), func(t *testing.T) {
			b := newBench(t)
			top := b.top()
			middle := top.child(mcs.Config{}, mcs.DomainConfig{
				Minimum: mcs.Parameters{Version: versions[1]},
				Maximum: mcs.Parameters{Version: versions[0]},
			})
			leaf := middle.child(mcs.Config{}, version(versions[1]))
			side := top.child(mcs.Config{}, version(versions[1]))
			users := []*mcs.User{top.attach(7), middle.attach(7), side.attach(7), leaf.attach(7)}
			if versions[1] > 1 {
				users = append(users, leaf.dial(7))
			}
			for _, c := range leaf.status().Connections {
				if c.Version != versions[1] {
					t.Errorf("a connection of the leaf has version %d", c.Version)
				}
			}
			for i, size := range []int{4, 127, 128, 16000, 16384, 16385, 70000, 200000} {
				from, priority := users[i%len(users)], mcs.Priority(i%4)
				b.ok(from.Send(b.ctx, 7, numbered(i, size), priority))
				for _, u := range users {
					if u != from {
						b.event(u, &mcs.Message{Sender: from.ID(), Channel: 7, Priority: priority, Data: numbered(i, size)})
					}
				}
			}
			last := users[len(users)-1]
			b.ok(users[2].Send(b.ctx, last.ID().Channel(), nil))
			b.event(last, &mcs.Message{Sender: users[2].ID(), Channel: last.ID().Channel(), Priority: mcs.High, Data: []byte{}})
		})
	}
}

func TestUnreliableCrossesVersion3(t *testing.T) {
	b := newBench(t)
	n := b.top()
	from, to := n.dial(), n.dial(7)
	b.ok(from.Send(b.ctx, 7, numbered(1, 50000), mcs.Unreliable, mcs.Uniform, mcs.Low))
	b.event(to, &mcs.Message{Sender: from.ID(), Channel: 7, Priority: mcs.Low, Uniform: true, Unreliable: true, Data: numbered(1, 50000)})
}

func TestUniformDataHasOneOrder(t *testing.T) {
	const count = 300
	b := newBench(t)
	top := b.top()
	middle := top.child(mcs.Config{}, mcs.DomainConfig{})
	users := []*mcs.User{top.attach(7), middle.attach(7), middle.dial(7)}
	var g errgroup.Group
	for _, u := range users {
		g.Go(func() error { return b.stream(u, 7, count, 8, mcs.Uniform) })
	}
	b.ok(g.Wait())
	var first []mcs.UserID
	for _, u := range users {
		var order []mcs.UserID
		for range count * len(users) {
			order = append(order, b.message(u).Sender)
		}
		if first == nil {
			first = order
		} else if !slices.Equal(order, first) {
			t.Errorf("user %d saw another order", u.ID())
		}
	}
}

func TestManySmallMessages(t *testing.T) {
	const count = 100000
	b := newBench(t)
	n := b.top()
	from, to := n.dial(), n.dial(7)
	sent := background(func() error { return errors.Join(b.stream(from, 7, count, 4), from.Close(b.ctx)) })
	b.hearsStream(to, 0, count, 4)
	b.ok(sent())
}

func TestConcurrentSendsDoNotMix(t *testing.T) {
	const senders, each, size = 4, 10, 100000
	b := newBench(t)
	n := b.top()
	from, to := n.dial(), n.dial(7)
	var g errgroup.Group
	for s := range senders {
		g.Go(func() (err error) {
			for i := 0; i < each && err == nil; i++ {
				err = from.Send(b.ctx, 7, bytes.Repeat([]byte{byte(s)}, size))
			}
			return err
		})
	}
	for range senders * each {
		if m := b.message(to); len(m.Data) != size || bytes.Count(m.Data, m.Data[:1]) != size {
			t.Fatalf("a message of %d octets is mixed", len(m.Data))
		}
	}
	b.ok(g.Wait())
}

func TestMessageTooLarge(t *testing.T) {
	for _, v := range []int{2, 3} {
		t.Run(fmt.Sprint("version ", v), func(t *testing.T) {
			b := newBench(t)
			n := b.node(mcs.Config{MaxMessageSize: 50000}, version(v))
			from, to := n.dial(), n.attach(7)
			for _, size := range []int{50000, 50001, 4} {
				b.ok(from.Send(b.ctx, 7, numbered(0, size)))
			}
			b.hearsStream(to, 0, 1, 50000)
			_, err := to.Receive(b.ctx)
			want := mcs.MessageTooLargeError{Sender: from.ID(), Channel: 7, Size: 50001, Limit: 50000}
			if got, ok := errors.AsType[*mcs.MessageTooLargeError](err); !ok || *got != want {
				t.Errorf("got %v, want %v", err, &want)
			}
			b.hearsStream(to, 0, 1, 4)
		})
	}
}

func TestJoiningInMidMessage(t *testing.T) {
	b := newBench(t)
	n := b.top()
	early, late, from := n.attach(7), n.attach(), n.terminal()
	const high = mcspdu.PriorityHigh
	from.tcs[high].write(from.segment(7, high, true, false, []byte("be")), from.message(mcspdu.ChannelID(late.ID()), high, []byte("now")))
	b.hears(late, "now")
	b.ok(late.Join(b.ctx, 7))
	from.tcs[high].write(from.segment(7, high, false, true, []byte("gun")), from.message(7, high, []byte("next")))
	b.hears(early, "begun")
	b.hears(late, "next")
}

func TestDetachOvertakesLastSegment(t *testing.T) {
	b := newBench(t)
	n := b.top()
	to, from := n.attach(7, 8), n.terminal()
	const low = mcspdu.PriorityLow
	from.tcs[low].write(from.segment(7, low, true, false, []byte("last ")), from.message(8, low, []byte("mark")))
	b.hears(to, "mark")
	from.tcs[0].write(encode(&mcspdu.DetachUserRequest{Reason: mcspdu.ReasonUserRequested, Users: []mcspdu.UserID{from.id}}))
	b.event(to, &mcs.Detached{User: mcs.UserID(from.id), Reason: mcs.ReasonUserRequested})
	from.tcs[low].write(from.segment(7, low, false, true, []byte("words")))
	b.hears(to, "last words")
}

func TestCancelledSendDeliversNothing(t *testing.T) {
	b := newBench(t)
	n := b.top()
	from, to := n.attach(), n.attach(7)
	b.ok(from.Send(b.ctx, 7, numbered(0, 1<<20))) // fills the mailbox
	ctx, cancel := context.WithTimeout(b.ctx, 100*time.Millisecond)
	defer cancel()
	b.is(from.Send(ctx, 7, make([]byte, 8<<20)), context.DeadlineExceeded)
	b.hearsStream(to, 0, 1, 1<<20)
	b.ok(from.Send(b.ctx, 7, numbered(1, 100000)))
	b.hearsStream(to, 1, 2, 100000)
}

func TestFlushEchoIsHidden(t *testing.T) {
	b := newBench(t)
	u := b.top().dial()
	b.ok(u.Send(b.ctx, 7, []byte("to no one"), mcs.Low))
	b.ok(u.Flush(b.ctx))
	if u.Ready() {
		t.Error("the echo is waiting in Receive")
	}
	// A message of the user's own that looks the same is not taken for one.
	b.ok(u.Send(b.ctx, u.ID().Channel(), nil, mcs.Uniform))
	b.ok(u.Flush(b.ctx))
	if !u.Ready() {
		t.Fatal("the user's message to itself is missing")
	}
	b.hears(u, "")
	if u.Ready() {
		t.Error("the echo is waiting in Receive")
	}
}

func benchmarkStream(b *testing.B, size int) {
	ctx := b.Context()
	p := mcs.NewProvider(mcs.Config{})
	defer p.Close(ctx)
	must(p.AddDomain(mcs.DomainConfig{}))
	ln := new(bench).listen()
	go func() { _ = p.Serve(ctx, ln) }()
	from, to := must(mcs.Dial(ctx, "t123://"+ln.Addr().String())), must(mcs.Dial(ctx, "t123://"+ln.Addr().String()))
	defer from.Close(ctx)
	defer to.Close(ctx)
	if err := to.Join(ctx, 7); err != nil {
		b.Fatal(err)
	}
	b.SetBytes(int64(size))
	b.ReportAllocs()
	b.ResetTimer()
	sent := background(func() (err error) {
		data := make([]byte, size)
		for i := 0; i < b.N && err == nil; i++ {
			err = from.Send(ctx, 7, data)
		}
		return err
	})
	for range b.N {
		must(to.Receive(ctx))
	}
	if err := sent(); err != nil {
		b.Fatal(err)
	}
}

// These send from one dialled user to another, through a provider.
func BenchmarkSmallMessages(b *testing.B) { benchmarkStream(b, 100) }
func BenchmarkLargeMessages(b *testing.B) { benchmarkStream(b, 16000) }
