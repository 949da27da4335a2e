package cluster

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
)

func fanoutOfTwo(_ *host, c *Config) { c.Fanout = 2 }

func childrenOf(h *host) (children []*host) {
	h.w.do(func() {
		for _, e := range h.domain.below {
			children = append(children, e.lower.host)
		}
	})
	return children
}

// middleOf returns a gateway that has a parent and children.
func middleOf(hosts []*host) *host {
	return hosts[slices.IndexFunc(hosts, func(h *host) bool { return topOf(h) != h && len(childrenOf(h)) > 0 })]
}

func (w *world) movesMade() (n int) {
	w.do(func() { n = w.moves })
	return n
}

// staysAsItIs fails the test if the hosts are not one tree, make a further move, or have lost terminals.
func (w *world) staysAsItIs(mostMoves int, hosts ...*host) {
	w.t.Helper()
	before := w.movesMade()
	time.Sleep(20 * time.Second)
	if now := w.movesMade(); now != before || now > mostMoves || !oneDomain(hosts...)() || losses(hosts...) > 0 {
		w.t.Errorf("%d moves and then %d, and %d losses; want one tree after at most %d moves", before, now, losses(hosts...), mostMoves)
	}
}

func (h *host) drain() error {
	ctx, cancel := context.WithTimeout(h.w.t.Context(), time.Second)
	defer cancel()
	return h.Drain(ctx)
}

func (h *host) mustDrain() {
	h.w.t.Helper()
	if err := h.drain(); err != nil || topOf(h) == h || len(childrenOf(h)) > 0 {
		h.w.t.Fatalf("%s has %d children under %s after a drain that gave %v", h.cfg.Name, len(childrenOf(h)), topOf(h).cfg.Name, err)
	}
}

func haveAtMostTwoChildren(hosts ...*host) func() bool {
	return func() bool { return !slices.ContainsFunc(hosts, func(h *host) bool { return len(childrenOf(h)) > 2 }) }
}

func TestAVanishedMiddleIsCutOffAndTheFanoutMended(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		all := formed(w, 7, fanoutOfTwo)
		w.staysAsItIs(0, all...)
		middle := middleOf(all)
		rest := without(all, middle)
		w.do(func() { middle.side = 1 })
		w.within(failoverLimit, "a tree without it", func() bool { return topOf(middle) == middle && oneDomain(rest...)() })
		w.within(2*restTime, "the fan-out is kept", haveAtMostTwoChildren(rest...))
		w.staysAsItIs(1, rest...)
	})
}

func TestAParentCutsOffAChildThatHasVanishedWithItsSubtree(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		all := formed(w, 4, fanoutOfTwo)
		middle := middleOf(all)
		w.do(func() {
			for _, gone := range middle.domain.subtree() {
				gone.host.side = 1
			}
		})
		middle.halt()
		w.within(failoverLimit, "it is cut off", func() bool { return topOf(middle) == middle })
	})
}

func TestTheNextPriorityTakesOverFromAKilledTop(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		all := formed(w, 7, fanoutOfTwo, func(h *host, c *Config) {
			if h.addr == address(1) {
				c.Priority = 2
			}
		})
		second := w.start(8, fanoutOfTwo, func(_ *host, c *Config) { c.Priority = 1 })
		rest := append(without(all, all[0]), second)
		w.within(formLimit, "one domain", oneDomain(w.hosts...))
		all[0].kill()
		w.within(3*restTime, "it is the top", func() bool { return topOf(second) == second && oneDomain(rest...)() })
		w.within(4*restTime, "the fan-out is kept", haveAtMostTwoChildren(rest...))
		w.staysAsItIs(4, rest...)
	})
}

func TestAMoveThatNeverTakesIsGivenUp(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 7, fanoutOfTwo)
		middle := middleOf(all)
		top := topOf(middle)
		w.do(func() {
			for _, h := range without(all, top) {
				h.domain.deaf = true
			}
		})
		middle.kill()
		time.Sleep(time.Minute)
		if w.movesMade() == 0 || haveAtMostTwoChildren(top)() {
			t.Fatal("no move has failed, so this shows nothing")
		}
		w.staysAsItIs(20, without(all, middle)...)
	})
}

func TestADrainedGatewayStaysALeaf(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 3)
		top := topOf(all[0])
		first := childrenOf(top)[0]
		first.mustDrain()
		time.Sleep(time.Second)
		top.mustDrain()
		w.staysAsItIs(2, all...)

		// The orphans have only drained gateways to choose from, and one has to be the top.
		topOf(top).kill()
		time.Sleep(time.Second)
		w.staysAsItIs(2, top, first)

		newcomer := w.start(4)
		w.within(formLimit, "the newcomer has both below it", func() bool { return len(childrenOf(newcomer)) == 2 })
		w.staysAsItIs(4, top, first, newcomer)
	})
}

func TestDrainedLeavesDoNotFillATree(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		top := topOf(formed(w, 3, fanoutOfTwo)[0])
		leaves := childrenOf(top)
		for _, h := range leaves {
			h.mustDrain()
		}
		time.Sleep(time.Second)
		if err := top.drain(); !errors.Is(err, errNoHeir) {
			t.Errorf("the last drain gave %v", err)
		}
		if err := top.Undrain(t.Context()); err != nil {
			t.Fatal(err)
		}
		w.start(4, fanoutOfTwo)
		w.within(formLimit, "one domain", oneDomain(w.hosts...))
		for _, h := range leaves {
			if err := h.Undrain(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
		w.within(2*restTime, "the fan-out is kept", haveAtMostTwoChildren(w.hosts...))
		w.staysAsItIs(1, w.hosts...)
	})
}

func TestGatewaysThatAllDrainAtOnceComeToRest(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 7, fanoutOfTwo)
		outcomes := make(chan error)
		for _, h := range all {
			go func() { outcomes <- h.drain() }()
		}
		for range all {
			if err := <-outcomes; err != nil && !errors.Is(err, errNoHeir) {
				t.Error(err)
			}
		}
		time.Sleep(time.Second)
		w.staysAsItIs(10, all...)
	})
}

func TestATreeWithAStrangerSaysSoAndFollowsTheStandard(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 2)
		top := topOf(all[0])
		says := func(reason string) func() bool {
			return func() bool {
				return !slices.ContainsFunc(w.hosts[:2], func(h *host) bool {
					p, _ := h.Placement("ops")
					return p.Fragile != reason
				})
			}
		}
		w.within(time.Second, "it can survive", says(""))
		old := w.start(3, func(h *host, _ *Config) { h.domain.stranger = true })
		w.within(formLimit, "it cannot", says("gw3 runs an earlier release"))
		if err := top.drain(); err == nil || !strings.Contains(err.Error(), "gw3 runs an earlier release") {
			t.Errorf("the drain gave %v", err)
		}
		w.do(func() { top.side = 1 })
		rest := append(without(all, top), old)
		w.within(failoverLimit, "a new top", oneDomain(rest...))
		if n := losses(old); n != 1 {
			t.Errorf("the stranger has dropped its terminals %d times", n)
		}
	})
}
