// Package conference keeps terminals talking in the lab while a test ends gateways or cuts the
// LAN, and checks all that they see. Call its methods from the test's goroutine.
package conference

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

// A Conference is a [Terminal] at each of some gateways, in the domain "ops". It fails the test if
// one of them sees any harm but that which the test has announced.
type Conference struct {
	t       testing.TB
	ctx     context.Context
	workers sync.WaitGroup

	mu        sync.Mutex
	terminals []*Terminal // lost ones included
	ending    bool
	fault     error // the first
}

// New returns once a terminal at each of the site's gateways hears all the others.
func New(t testing.TB, site *rig.Site) *Conference {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 5*lab.Patience)
	c := &Conference{t: t, ctx: ctx}
	t.Cleanup(func() {
		site.ExplainFailure()
		cancel()
		c.workers.Wait()
		for _, u := range c.terminals {
			_ = u.Close(ctx) // The context has ended, so this cuts the connection.
		}
	})
	for _, g := range site.Gateways {
		c.Enter(g)
	}
	c.Advance()
	return c
}

// Enter adds a terminal. It and the others admit each other to their private channels.
func (c *Conference) Enter(g *rig.Gateway) {
	c.t.Helper()
	others := c.Terminals()
	u := &Terminal{
		User: c.dial(g), Gateway: g,
		heard: map[source]*hearing{}, admitted: map[mcs.ChannelID]bool{}, detached: map[*Terminal]int{},
	}
	var err error
	u.private, err = u.Convene(c.ctx)
	rig.Must(c.t, err)
	c.locked(func() {
		u.number = len(c.terminals)
		u.Token = mcs.TokenID(100 + u.number)
		c.terminals = append(c.terminals, u)
	})
	c.workers.Go(func() { c.listen(c.ctx, u) })
	rig.Must(c.t, u.Grab(c.ctx, u.Token))
	c.join(u, plainChannel, plain, others...)
	c.join(u, uniformChannel, uniform, others...)
	for _, v := range others {
		c.admit(u, v)
		c.admit(v, u)
	}
	c.workers.Go(func() { c.talk(c.ctx, u) })
}

func (c *Conference) dial(g *rig.Gateway) *mcs.User {
	c.t.Helper()
	var user *mcs.User
	var err error
	g.Do(func() { user, err = mcs.Dial(c.ctx, "t123://127.0.0.1/ops") })
	rig.Must(c.t, err)
	return user
}

// join lets a terminal miss only what the senders began before the join was confirmed.
func (c *Conference) join(u *Terminal, channel mcs.ChannelID, k kind, senders ...*Terminal) {
	c.t.Helper()
	c.locked(func() {
		for _, from := range senders {
			u.hearing(source{from, k}).mayResume = anyRound
		}
	})
	rig.Must(c.t, u.Join(c.ctx, channel))
	c.locked(func() {
		for _, from := range senders {
			h := u.hearing(source{from, k})
			h.mayResume = 0
			if h.next == 0 {
				h.mayResume = from.begun
			}
		}
	})
}

func (c *Conference) admit(manager, u *Terminal) {
	c.t.Helper()
	rig.Must(c.t, manager.Admit(c.ctx, manager.private, u.ID()))
	c.await(fmt.Sprintf("%v has admitted %v", manager, u), func() bool { return u.admitted[manager.private] })
	c.join(u, manager.private, private, manager)
}

// Terminals returns those that are not lost.
func (c *Conference) Terminals() []*Terminal {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.terminals), func(u *Terminal) bool { return u.lost })
}

// At returns the terminal at a gateway.
func (c *Conference) At(g *rig.Gateway) *Terminal {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.latest(func(u *Terminal) bool { return u.Gateway == g })
}

// Survive calls end, which must put an end to the gateway. It checks that the terminals at the
// other gateways lose nothing but that gateway's user, and returns their longest wait for a message.
func (c *Conference) Survive(g *rig.Gateway, end func()) time.Duration {
	c.t.Helper()
	gone := c.At(g)
	c.longestPause()
	c.locked(func() { gone.lost = true })
	end()
	for _, u := range c.Terminals() {
		c.awaitLoss(u, gone)
	}
	c.Advance()
	pause := c.longestPause()
	c.Check()
	return pause
}

// Split calls cut, which must part the given gateways from the rest. It checks that each side
// loses nothing but the other's users, and returns the longest wait for a message within a side.
func (c *Conference) Split(far []*rig.Gateway, cut func()) time.Duration {
	c.t.Helper()
	c.longestPause()
	for _, g := range far {
		u := c.At(g)
		c.locked(func() { u.side = 1 })
	}
	cut()
	for _, u := range c.Terminals() {
		for _, v := range c.Terminals() {
			if u.side != v.side {
				c.awaitLoss(u, v)
			}
		}
	}
	c.Advance()
	pause := c.longestPause()
	c.Check()
	return pause
}

// Reunite ends a Split, once the gateways are one domain again. The sides need not agree on the
// order of what came before.
func (c *Conference) Reunite() {
	c.t.Helper()
	c.Check()
	c.locked(func() {
		for _, u := range c.terminals {
			u.side = 0
			u.order = nil
		}
	})
	c.Advance()
}

// awaitLoss checks that a terminal is told once of another's detach, and loses that one's private
// channel, and that it can take that one's token.
func (c *Conference) awaitLoss(u, gone *Terminal) {
	c.t.Helper()
	c.await(fmt.Sprintf("%v is told that %v has detached", u, gone), func() bool { return u.detached[gone] > 0 })
	c.await(fmt.Sprintf("%v has lost the private channel of %v", u, gone), func() bool {
		return u.hearing(source{gone, private}).expelled
	})
	if err := errors.Join(u.Grab(c.ctx, gone.Token), u.Release(c.ctx, gone.Token)); err != nil {
		c.t.Fatalf("%v cannot have the token of %v: %v", u, gone, err)
	}
}

// Advance waits until every terminal has heard, in each stream, some messages that are yet to be sent.
func (c *Conference) Advance() {
	c.t.Helper()
	const rounds = 10
	c.awaitHeard(rounds)
}

func (c *Conference) awaitHeard(more int64) {
	c.t.Helper()
	targets := map[*Terminal]int64{}
	c.locked(func() {
		for _, u := range c.terminals {
			targets[u] = u.begun + more
		}
	})
	c.eachPair(func(u, from *Terminal) {
		for _, k := range []kind{plain, uniform, private} {
			if u == from && k != uniform {
				continue
			}
			c.await(fmt.Sprintf("%v has %d %s messages of %v", u, targets[from], k, from), func() bool {
				h := u.hearing(source{from, k})
				return h.next >= targets[from] || h.expelled
			})
		}
	})
}

// Check checks the order of uniform data, and that tokens and private channels are still their owners' alone.
func (c *Conference) Check() {
	c.t.Helper()
	c.eachPair(func(u, v *Terminal) {
		want := mcs.TokenOtherGrabbed
		if u == v {
			want = mcs.TokenSelfGrabbed
		}
		if got, err := u.Test(c.ctx, v.Token); err != nil || got != want {
			c.t.Fatalf("%v finds the token of %v %v (error: %v)", u, v, got, err)
		}
		c.locked(func() { rig.Must(c.t, sameOrder(u, v)) })
	})
	for _, u := range c.Terminals() {
		stranger := c.dial(u.Gateway)
		if err := stranger.Join(c.ctx, u.private); !errors.Is(err, mcs.ErrNotAdmitted) {
			c.t.Errorf("a stranger's join of the private channel of %v gave %v", u, err)
		}
		rig.Must(c.t, stranger.Close(c.ctx))
		c.locked(func() {
			for gone, times := range u.detached {
				if times > 1 {
					c.t.Errorf("%v was told %d times that %v has detached", u, times, gone)
				}
			}
		})
	}
}

// Finish stops the senders, and checks that everything has arrived.
func (c *Conference) Finish() {
	c.t.Helper()
	c.locked(func() { c.ending = true })
	for _, u := range c.Terminals() {
		c.await(fmt.Sprintf("%v has sent its last", u), func() bool { return u.silent })
	}
	c.awaitHeard(0)
	c.Check()
}

// longestPause returns the longest wait for a message since the previous call.
func (c *Conference) longestPause() (longest time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, u := range c.terminals {
		for s, h := range u.heard {
			if together(u, s.from) {
				longest = max(longest, h.longest)
			}
			h.longest = 0
		}
	}
	return longest.Round(time.Millisecond)
}

// eachPair calls f for all terminals that must hear each other, and for each with itself.
func (c *Conference) eachPair(f func(u, v *Terminal)) {
	for _, u := range c.Terminals() {
		for _, v := range c.Terminals() {
			if u.side == v.side {
				f(u, v)
			}
		}
	}
}

// await tests the condition with the lock held, and fails at once on a fault.
func (c *Conference) await(what string, holds func() bool) {
	c.t.Helper()
	lab.Eventually(c.t, what, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		rig.Must(c.t, c.fault)
		return holds()
	})
}

func (c *Conference) locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

// latest returns the newest terminal that matches, or nil. An id may have been used again.
func (c *Conference) latest(matches func(*Terminal) bool) *Terminal {
	for _, u := range slices.Backward(c.terminals) {
		if matches(u) {
			return u
		}
	}
	return nil
}

// faultf records what a terminal should not have seen. A lost one may see anything.
func (c *Conference) faultf(u *Terminal, format string, args ...any) {
	if c.fault == nil && !u.lost {
		c.fault = fmt.Errorf("%s: %v %w", time.Now().Format("15:04:05.000"), u, fmt.Errorf(format, args...))
	}
}
