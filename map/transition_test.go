package mapnet_test

import (
	"bytes"
	"fmt"
	"net"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// stream keeps numbered messages in flight both ways at every priority,
// until verify is called. That checks that each came once, whole and in order.
func (b *bench) stream(one, other *site) (verify func()) {
	users := []*mcs.User{must(one.attach(testChannel)), must(other.attach(testChannel))}
	g, ctx := errgroup.WithContext(b.ctx)
	var stop atomic.Bool
	var flowing atomic.Int32
	var windows [2][4]chan struct{}
	for i := range 8 {
		windows[i/4][i%4] = make(chan struct{}, 16)
	}
	for i, u := range users {
		for p := range 4 {
			g.Go(func() error {
				priority := mcs.Top + mcs.Priority(p)
				for n := 0; ; n++ {
					select {
					case windows[i][p] <- struct{}{}:
					case <-ctx.Done():
						return ctx.Err()
					}
					last := stop.Load()
					// Fewer priorities may merge the streams, so each names itself.
					data := append([]byte{byte(p), 0}, numbered(n)...)
					if last {
						data[1] = 1
					}
					if err := u.Send(b.ctx, testChannel, data, priority); err != nil || last {
						return err
					}
				}
			})
		}
		g.Go(func() error {
			var next [4]int
			for open := len(next); open > 0; {
				m, err := b.message(u)
				if err != nil {
					return err
				}
				p := m.Data[0]
				if !bytes.Equal(m.Data[2:], numbered(next[p])) {
					return fmt.Errorf("priority %d: got %.8x, want message %d", p, m.Data[2:], next[p])
				}
				next[p]++
				if next[p] == 1 {
					flowing.Add(1)
				}
				<-windows[1-i][p]
				open -= int(m.Data[1])
			}
			return nil
		})
	}
	b.until("the streams to flow", func() bool { return flowing.Load() == 8 || ctx.Err() != nil })
	return func() {
		b.Helper()
		stop.Store(true)
		b.ok(g.Wait())
	}
}

func TestTransitionsUnderLoad(t *testing.T) {
	b := newBench(t)
	top, leaf := b.site(mapnet.Config{UnicastOnly: true}), b.site(mapnet.Config{})
	c := leaf.connect(top)
	verify := b.stream(leaf, top)
	now := mapnet.Terms{Connections: 4, Payload: 16384, Fresh: true}
	for i, want := range []mapnet.Terms{
		{Connections: 1}, {Connections: 4}, {Payload: 1000}, {Connections: 3}, {Fresh: true},
		{Connections: 2, Payload: 300}, {Connections: 3, Payload: 16384}, {Connections: 1}, {Fresh: true}, {Connections: 2},
	} {
		if want.Connections != 0 {
			now.Connections = want.Connections
		}
		if want.Payload != 0 {
			now.Payload = want.Payload
		}
		if got, err := []*site{leaf, top}[i%2].rearbitrate(want); err != nil || got != now {
			t.Fatalf("asked for %+v: got %+v, %v; want %+v", want, got, err, now)
		}
	}
	verify()
	b.ok(c.Close(b.ctx))
}

func TestBothEndsChangeAtOnce(t *testing.T) {
	keys := must(mapnet.ParseKeys([]byte(mapnet.GenerateKey())))
	for name, cfg := range map[string]mapnet.Config{
		"plain": {UnicastOnly: true}, "island": {},
		"plain with keys": {UnicastOnly: true, Keys: keys}, "island with keys": {Keys: keys},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			top, leaf := b.site(cfg), b.site(cfg)
			c := leaf.connect(top)
			verify := b.stream(leaf, top)
			var g errgroup.Group
			for _, s := range []*site{top, leaf, top, leaf} {
				g.Go(func() error {
					for range 3 {
						if got, err := s.rearbitrate(mapnet.Terms{Fresh: true}); err != nil || !got.Fresh {
							return fmt.Errorf("got %+v: %w", got, err)
						}
					}
					return nil
				})
			}
			err := g.Wait()
			verify()
			b.ok(err)
			b.ok(c.Close(b.ctx))
		})
	}
}

func TestCloseDuringATransitionLosesNothing(t *testing.T) {
	for i := range 12 {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			b := newBench(t)
			cfg := mapnet.Config{UnicastOnly: i%3 > 0}
			top, leaf := b.site(cfg), b.site(cfg)
			c := leaf.connect(top)
			to, from := must(top.attach(testChannel)), must(leaf.attach())
			asker := []*site{top, leaf}[i%2]
			peer := asker.peers()[0].Peer
			changing := later(func() (got mapnet.Terms, err error) {
				for err == nil {
					got, err = asker.node.Rearbitrate(b.ctx, asker.domain, peer, mapnet.Terms{Fresh: true})
				}
				return got, err
			})
			const messages = 300
			sending := later(func() (_ any, err error) {
				for n := 0; n < messages && err == nil; n++ {
					err = from.Send(b.ctx, testChannel, numbered(n), mcs.Low)
				}
				if err == nil {
					err = from.Flush(b.ctx)
				}
				if err == nil {
					err = c.Close(b.ctx)
				}
				return nil, err
			})
			for n := range messages {
				b.hears(to, numbered(n))
			}
			_, err := sending()
			b.ok(err)
			if _, err := changing(); b.ctx.Err() != nil {
				t.Errorf("Rearbitrate outlived the connection: %v", err)
			}
		})
	}
}

var forTransition = &mappdu.DisconnectRequest{Reason: mappdu.Reason{Kind: mappdu.ReasonUnicastTransition}, ConfirmRequired: true}

// straddle sends a message whose end goes on a new TC ahead of its start on the old.
func (f *foreign) straddle(old, fresh *foreignTC) []byte {
	text := []byte("begun on one TC, and ended on the next")
	flow, pdu := f.plainData(3, testChannel, text)
	start, end := f.frames(flow, mappdu.Frame{First: true, UserData: pdu[:20]}), f.frames(flow, mappdu.Frame{Last: true, UserData: pdu[20:]})
	fresh.send(end)
	old.send(start)
	return text
}

func TestForeignPeerBeginsATransition(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(false).join(1000, priorities(2, 3))
	u := f.meet()
	f.converse(u)
	old := f.distinct()
	f.arbitrate(600, 3)
	f.payload = 1000
	ranges := []mappdu.PriorityRange{priorities(3, 3), priorities(0, 0), priorities(1, 2)}
	fresh := []*foreignTC{f.open(ranges[0]), f.open(ranges[1]), f.open(ranges[2])}
	// Step 5: the site keeps to the old TCs until they are disconnected.
	f.converse(u)
	text := f.straddle(old[1], fresh[0])
	for _, tc := range old {
		tc.send(forTransition)
		expect[*mappdu.DisconnectConfirm](tc)
		b.ok(tc.NetConn().(*net.TCPConn).CloseWrite())
		tc.closes()
	}
	for i, r := range ranges {
		f.use(fresh[i], r)
	}
	f.payload = 600
	b.hears(u, text)
	f.converse(u)
}

func TestTransitionWithAForeignPeer(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(true).admit(1000, 1)
	u := f.meet()
	f.converse(u)
	result := later(func() (mapnet.Terms, error) { return f.site.rearbitrate(mapnet.Terms{Connections: 4, Payload: 900}) })
	f.offered()
	f.confirm(f.entry(700, 2))
	old, fresh := f.tcs[0], f.collect(2)
	if p := expect[*mappdu.DisconnectRequest](old); !p.ConfirmRequired || p.Reason.Kind != mappdu.ReasonUnicastTransition {
		t.Fatalf("got %+v", p)
	}
	// Step 4: it sends on the new TCs at once. Step 6: it reads them only later.
	f.tcs = fresh
	f.payload = 700
	b.ok(u.Send(b.ctx, testChannel, []byte("early"), mcs.Low))
	f.hears(3, []byte("early"))
	text := f.straddle(old, fresh[3])
	old.send(&mappdu.DisconnectConfirm{})
	old.closes()
	b.hears(u, text)
	if got := must(result()); got != (mapnet.Terms{Connections: 2, Payload: 700, Fresh: true}) {
		t.Errorf("got %+v", got)
	}
	f.converse(u)
}

func TestBrokenOldTCLeavesNoSilentGap(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(false).admit(1000, 1)
	u := f.meet()
	result := later(func() (mapnet.Terms, error) { return f.site.rearbitrate(mapnet.Terms{Fresh: true}) })
	f.offered()
	f.confirm(f.entry(1000, 1))
	old, fresh := f.tcs[0], f.collect(1)
	expect[*mappdu.DisconnectRequest](old)
	f.say(1, []byte("before"))
	f.tcs = fresh
	f.say(1, []byte("after the gap"))
	_ = old.NetConn().Close() // with no confirm
	<-must(f.conn()).Done()
	if _, err := result(); err == nil {
		t.Error("the transition was reported complete")
	}
	b.ok(must(f.site.attach()).Send(b.ctx, testChannel, []byte("local"), mcs.High))
	b.hears(u, []byte("before"))
	b.hears(u, []byte("local"))
}

func TestTransitionThatCannotConnectEndsWithTheCause(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(false).admit(1000, 1)
	u := f.meet()
	result := later(func() (mapnet.Terms, error) { return f.site.rearbitrate(mapnet.Terms{Fresh: true}) })
	f.offered()
	f.confirm(f.entry(1000, 1))
	tc, _ := f.accept()
	tc.send(&mappdu.DisconnectRequest{Reason: mappdu.Reason{Kind: mappdu.ReasonUserRejected}})
	expect[*mappdu.DisconnectRequest](f.tcs[0])
	f.say(mcspdu.PriorityLow, []byte("was on its way"))
	_ = f.tcs[0].NetConn().Close()
	b.hears(u, []byte("was on its way"))
	_, err := result()
	b.fails(err, "user rejected")
	c := must(f.conn())
	<-c.Done()
	b.fails(c.Err(), "change to new connections")
}

// The old TC of the blocked priority holds up no other.
func TestTransitionAroundABlockedPriority(t *testing.T) {
	b := newBench(t)
	top, leaf := b.site(mapnet.Config{UnicastOnly: true}), b.site(mapnet.Config{})
	c := leaf.connect(top)
	slow, quick, from := must(top.attach(testChannel)), must(top.attach(testChannel+1)), must(leaf.attach())
	bulk := func(n int) []byte { return append(numbered(n), make([]byte, 8000)...) }
	sent := leaf.fill(from, bulk)
	result := later(func() (mapnet.Terms, error) { return leaf.rearbitrate(mapnet.Terms{Payload: 2000}) })
	for n := range 200 {
		b.ok(from.Send(b.ctx, testChannel+1, numbered(n), mcs.High))
		b.hears(quick, numbered(n))
	}
	for n := range sent {
		b.hears(slow, bulk(n))
	}
	if got := must(result()); !got.Fresh {
		t.Errorf("got %+v", got)
	}
	b.ok(c.Close(b.ctx))
}

// A request that follows the last TC of a set at once must find the reference id free.
func TestTransitionsBackToBack(t *testing.T) {
	b := newBench(t)
	cfg := mapnet.Config{UnicastOnly: true}
	top, leaf := b.site(cfg), b.site(cfg)
	leaf.connect(top)
	peer := leaf.peers()[0].Peer
	for range 100 {
		got, err := leaf.node.Rearbitrate(b.ctx, leaf.domain, peer, mapnet.Terms{Fresh: true})
		b.ok(err)
		if !got.Fresh {
			t.Fatal("the connection kept its TCs")
		}
	}
}
