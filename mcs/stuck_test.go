package mcs_test

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/mcs"
)

// repeat calls f at intervals until it fails or the test ends.
func (b *bench) repeat(interval time.Duration, f func() error) {
	stop := make(chan struct{})
	done := background(func() error {
		for f() == nil {
			select {
			case <-stop:
				return nil
			case <-time.After(interval):
			}
		}
		return nil
	})
	b.Cleanup(func() {
		close(stop)
		_ = done()
	})
}

// claim makes the terminal repeat an ErectDomainRequest, as a provider with a slow user does.
func (t *terminal) claim(height int, interval time.Duration) {
	tc := t.tcs[0]
	erect := frame(encode(&mcspdu.ErectDomainRequest{SubHeight: height, SubInterval: int(interval.Milliseconds())}))
	tc.b.repeat(20*time.Millisecond, func() error { return tc.Write([][]byte{erect}) })
}

// sips makes the terminal read one priority, so many octets every 10 ms.
func (t *terminal) sips(p mcs.Priority, octets int) {
	c := t.tcs[p].NetConn()
	buf := make([]byte, octets)
	t.tcs[p].b.repeat(10*time.Millisecond, func() error {
		c.SetReadDeadline(time.Now().Add(time.Second))
		_, err := io.ReadFull(c, buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		}
		return err
	})
}

func (t *terminal) detached() *mcs.Detached {
	return &mcs.Detached{User: mcs.UserID(t.id), Reason: mcs.ReasonDomainDisconnected}
}

func TestPretenderIsDroppedAndNoProviderAboveIt(t *testing.T) {
	t.Parallel()
	for name, pretend := range map[string]func(*terminal, *mcs.User){
		"long interval": func(t *terminal, _ *mcs.User) { t.claim(0, time.Hour) },
		"great height":  func(t *terminal, _ *mcs.User) { t.claim(20, time.Hour) },
		"one priority": func(t *terminal, from *mcs.User) {
			b := t.tcs[0].b
			t.sips(mcs.Top, 32<<10)
			b.repeat(0, func() error { return from.Send(b.ctx, 7, make([]byte, bulk), mcs.Top) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			cfg := mcs.Config{StallTimeout: time.Second}
			top := b.node(cfg, mcs.DomainConfig{})
			leaf := top.child(cfg, mcs.DomainConfig{}).child(cfg, mcs.DomainConfig{})
			from, innocent, stuck := top.attach(), leaf.attach(), leaf.terminal(7)
			pretend(stuck, from)
			b.flood(from, 7, bulk)
			b.event(innocent, stuck.detached())
			leaf.logs("level=WARN", stuck.tcs[0].addr(), "too slow")
			b.ok(innocent.Grab(b.ctx, 1))
		})
	}
}

func TestClaimedIntervalDoesNotPutOffMinimumThroughput(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{}, mcs.DomainConfig{Minimum: mcs.Parameters{MinThroughput: 20 << 20}})
	from, slow := n.attach(), n.terminal(7)
	slow.claim(1, time.Hour)
	slow.sips(mcs.High, bulk)
	b.flood(from, 7, bulk)
	n.logs(slow.tcs[0].addr(), "the domain's minimum is")
}

func TestUserThatFallsFarBehindIsDroppedAndNotItsProvider(t *testing.T) {
	b := newBench(t)
	cfg := mcs.Config{StallTimeout: 500 * time.Millisecond}
	top := b.node(cfg, mcs.DomainConfig{})
	lower := top.child(cfg, mcs.DomainConfig{})
	from, innocent, slow := top.attach(), lower.attach(), lower.attach(7)
	b.repeat(20*time.Millisecond, func() error {
		_, err := slow.Receive(b.ctx)
		return err
	})
	b.flood(from, 7, 100)
	b.event(innocent, &mcs.Detached{User: slow.ID(), Reason: mcs.ReasonProviderInitiated})
	lower.logs("user dropped", "behind")
	b.ok(innocent.Grab(b.ctx, 1))
}

func TestTerminalThatCallsAgainIsDroppedSooner(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 3 * time.Second}, mcs.DomainConfig{})
	from, older := n.attach(), n.terminal(8)
	b.flood(from, 7, bulk)
	for _, limit := range []string{"3s", "1.5s", "1.25s"} {
		stuck := n.terminal(7)
		b.event(from, stuck.detached())
		n.logs("took nothing for " + limit)
	}

	// Others at the address may still call, and those that are known to be good may pause.
	newer := n.terminal(9)
	for channel, healthy := range map[mcs.ChannelID]*terminal{8: older, 9: newer} {
		c := healthy.tcs[mcs.High].NetConn()
		stop := b.flood(from, channel, bulk)
		if healthy == newer {
			must(io.CopyN(io.Discard, c, 20<<20))
		}
		time.Sleep(time.Second)
		_, err := io.CopyN(io.Discard, c, 8<<20)
		b.ok(err)
		stop()
		for _, tc := range healthy.tcs {
			b.ok(tc.NetConn().Close())
		}
		b.event(from, healthy.detached())
	}
}

func TestDropsShortenOnlyTheTimeOfALikelyReturn(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 2 * time.Second}, mcs.DomainConfig{})
	from := n.attach()
	droppedAfter := func(limit string) int { return strings.Count(n.log.String(), "took nothing for "+limit) }
	awaitDrops := func(drops int) {
		b.eventually("the log has each drop", func() bool { return droppedAfter("") >= drops })
	}
	for range 3 {
		n.terminal(7)
	}
	b.flood(from, 7, bulk)
	for range 3 {
		must(from.Receive(b.ctx))
	}

	// Terminals that hang together count once.
	again := n.terminal(7)
	b.event(from, again.detached())
	awaitDrops(4)
	if droppedAfter("1.25s") != 1 {
		t.Error("a terminal on their channel did not get less time")
	}
	unrelated := n.terminal(8)
	b.flood(from, 8, bulk)
	b.event(from, unrelated.detached())
	awaitDrops(5)
	if droppedAfter("2s") != 4 {
		t.Error("a terminal on another channel did not get the full time")
	}
}

func TestGatewayNamesAStuckProgramOfThisLibrary(t *testing.T) {
	b := newBench(t)
	cfg := mcs.Config{StallTimeout: 2 * time.Second}
	n := b.node(cfg, mcs.DomainConfig{})
	b.joined(must(mcs.Dial(b.ctx, "t123://"+n.addr, mcs.WithConfig(cfg))), []mcs.ChannelID{7})
	b.flood(n.attach(), 7, bulk)
	n.logs("level=WARN", "too slow")
}

// This test keeps the cores busy, so it does not run beside those that time a peer.
func TestDetachIndicationsDoNotPileUp(t *testing.T) {
	const most = 200_000
	churn := func(n *node, stuckHasGone func() bool) {
		n.b.fill(n.attach(), 7, bulk, mcs.Top)
		for i := 0; i%1000 != 0 || !stuckHasGone(); i++ {
			if i > most {
				n.b.Fatalf("%d detach indications wait for one receiver", i)
			}
			n.b.ok(must(n.Attach(n.b.ctx)).Close(n.b.ctx))
		}
	}
	for name, stuck := range map[string]func(*node){
		"connection": func(n *node) { n.terminal(7) },
		"attachment": func(n *node) { n.attach(7) },
	} {
		t.Run(name, func(t *testing.T) {
			n := newBench(t).top()
			stuck(n)
			churn(n, func() bool { return strings.Contains(n.log.String(), "of indications") })
		})
	}
}

// A holding is a token's holder, the reader of its channel, and the next to want the token.
type holding struct {
	*bench
	node       *node
	holder     *terminal
	slow, next *mcs.User
	read       int // messages, by slow
}

const (
	holdingTimeout = 2 * time.Second
	holdingSize    = 4000
)

func newHolding(t *testing.T, priorities int) *holding {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: holdingTimeout}, mcs.DomainConfig{Maximum: mcs.Parameters{Priorities: priorities}})
	h := &holding{bench: b, node: n, slow: n.attach(7), next: n.attach(), holder: n.terminal()}
	h.holder.tcs[0].write(encode(&mcspdu.TokenGrabRequest{Initiator: h.holder.id, Token: 1}))
	await[*mcspdu.TokenGrabConfirm](h.holder.tcs[0])
	return h
}

// sendAndClose has the holder send at its lowest priority, and then close its sockets. It
// stops early if it is blocked at the deadline. The count of whole messages comes at the end.
func (h *holding) sendAndClose(count int, deadline time.Time) <-chan int {
	c := h.holder.tcs[len(h.holder.tcs)-1].NetConn()
	h.ok(c.SetWriteDeadline(deadline))
	closed := make(chan int, 1)
	go func() {
		sent := 0
		for ; sent < count; sent++ {
			if _, err := c.Write(frame(h.holder.message(7, mcspdu.PriorityLow, numbered(sent, holdingSize)))); err != nil {
				break
			}
		}
		for _, tc := range h.holder.tcs {
			_ = tc.NetConn().Close()
		}
		closed <- sent
	}()
	return closed
}

// sip has the slow user read one message, and pause.
func (h *holding) sip() {
	h.hearsStream(h.slow, h.read, h.read+1, holdingSize)
	h.read++
	time.Sleep(100 * time.Millisecond)
}

// awaitToken sips until the holder has closed and its token is free. It returns how many
// messages were sent.
func (h *holding) awaitToken(closed <-chan int) (sent int) {
	for len(closed) == 0 {
		h.sip()
	}
	for sips := 0; h.next.Grab(h.ctx, 1) != nil; sips++ {
		if sips == 60 {
			h.Fatal("the token is still held after three stall timeouts")
		}
		h.sip()
	}
	return <-closed
}

func TestTokenOfABlockedSenderThatHasGoneIsFreed(t *testing.T) {
	t.Parallel()
	for name, priorities := range map[string]int{"four TCs": 4, "one TC": 1} {
		t.Run(name, func(t *testing.T) {
			h := newHolding(t, priorities)
			// This is more than the gateway's socket holds, and less than it reads ahead.
			const count = 6 << 20 / holdingSize
			sent := h.awaitToken(h.sendAndClose(count, time.Now().Add(holdingTimeout)))
			h.hearsStream(h.slow, h.read, sent, holdingSize)
			h.event(h.slow, h.holder.detached())
		})
	}
}

func TestHolderWithOneTCLosesNothingToAReaderThatPauses(t *testing.T) {
	h := newHolding(t, 1)
	const count = 20 << 20 / holdingSize
	h.sendAndClose(count, time.Time{})
	for _, end := range []int{count / 2, count} {
		time.Sleep(holdingTimeout / 4)
		h.hearsStream(h.slow, h.read, end, holdingSize)
		h.read = end
	}
	h.event(h.slow, h.holder.detached())
}

func TestLiveHolderWithOneTCKeepsItsTokenAndItsData(t *testing.T) {
	b := newBench(t)
	const timeout = time.Second
	one := mcs.DomainConfig{Maximum: mcs.Parameters{Priorities: 1}}
	top := b.node(mcs.Config{StallTimeout: timeout}, one)
	slow, holder := top.attach(7), top.child(mcs.Config{}, one).attach()
	b.ok(holder.Grab(b.ctx, 1))
	b.flood(holder, 7, holdingSize)
	const sips = 40
	for i := range sips {
		b.hearsStream(slow, i, i+1, holdingSize)
		time.Sleep(2 * timeout / sips)
	}
	b.hearsStream(slow, sips, 20<<20/holdingSize, holdingSize)
	if top.attach().Grab(b.ctx, 1) == nil {
		t.Error("the token was taken from its holder")
	}
}

func TestWhatSendersLeaveBehindIsBounded(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: 2 * time.Second}, mcs.DomainConfig{})
	slow, watcher := n.attach(7), n.attach()
	b.repeat(100*time.Millisecond, func() error {
		_, err := slow.Receive(b.ctx)
		return err
	})
	for _, leaver := range []*terminal{n.terminal(), n.terminal()} {
		framed := frame(leaver.message(7, mcspdu.PriorityLow, make([]byte, bulk)))
		b.ok(leaver.tcs[0].NetConn().Close())
		sent := background(func() error { return leaver.tcs[mcs.Low].Write(slices.Repeat([][]byte{framed}, 3000)) })
		b.Cleanup(func() { _ = sent() }) // it fails if it is cut off
	}
	n.logs("level=WARN", "data was lost")
	for range 2 {
		if e := must(watcher.Receive(b.ctx)); e.(*mcs.Detached).User == slow.ID() {
			t.Error("the slow user was dropped")
		}
	}
}
