package cluster

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"
)

// The limits that the product promises.
const (
	formLimit     = 5 * time.Second
	failoverLimit = 10 * time.Second
)

func without(hosts []*host, gone *host) []*host {
	return slices.DeleteFunc(slices.Clone(hosts), func(h *host) bool { return h == gone })
}

func formed(w *world, n int, options ...func(*host, *Config)) []*host {
	w.t.Helper()
	all := w.startAll(n, options...)
	w.within(formLimit, "one domain", oneDomain(all...))
	return all
}

func TestAKilledTopIsReplacedBeforeGossipKnows(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 5)
		top := topOf(all[0])
		top.kill()
		rest := without(all, top)
		w.within(2*time.Second, "a new top", oneDomain(rest...))
		if !haveMembers(5, rest...)() {
			t.Error("gossip has declared the top dead already, so this shows nothing")
		}
		if n := losses(rest...); n > 0 {
			t.Errorf("%d gateways have dropped their terminals", n)
		}
		w.within(15*time.Second, "four members", haveMembers(4, rest...))
		for _, h := range rest {
			if p := h.Problems(); len(p) > 0 {
				t.Errorf("%s has problems: %q", h.cfg.Name, p)
			}
		}
	})
}

func TestATopWhoseHostVanishesIsReplaced(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 5)
		top := topOf(all[0])
		w.do(func() { top.side = 1 })
		w.within(failoverLimit, "a new top", oneDomain(without(all, top)...))
		for _, h := range all {
			if strings.Contains(h.logged(), `gateway=""`) {
				t.Errorf("%s does not name the gateway that it has lost", h.cfg.Name)
			}
		}
	})
}

func TestTheHalvesOfALongPartitionMergeWithNoLoss(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 5)
		// No one's join list leads across the cut.
		for _, h := range all {
			h.SetJoin(nil)
		}
		w.do(func() {
			all[3].side = 1
			all[4].side = 1
		})
		w.within(2*failoverLimit, "a top for the far half", oneDomain(all[3:]...))
		time.Sleep(2 * time.Minute)
		if !oneDomain(all[:3]...)() || !oneDomain(all[3:]...)() || !haveMembers(2, all[3:]...)() {
			t.Fatal("each half should be a domain")
		}
		before := losses(all...)
		w.do(func() {
			all[3].side = 0
			all[4].side = 0
		})
		w.within(formLimit, "one domain again", oneDomain(all...))
		w.within(formLimit, "five members", haveMembers(5, all...))
		time.Sleep(time.Minute)
		if n := losses(all...) - before; n > 0 {
			t.Errorf("the merge ended %d connections", n)
		}
	})
}

func TestOnlyAHigherPriorityOrAnUplinkTakesOverAndEndsNoConnection(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		top := topOf(formed(w, 3)[0])
		for i, c := range []struct {
			name      string
			option    func(*host, *Config)
			takesOver bool
		}{
			{"a newcomer", func(*host, *Config) {}, false},
			{"a higher priority", func(_ *host, c *Config) { c.Priority = 1 }, true},
			{"the same priority", func(_ *host, c *Config) { c.Priority = 1 }, false},
			{"an uplink", func(_ *host, c *Config) { c.Domains[0].Uplink = "198.51.100.1:1503" }, true},
			{"a priority after an uplink", func(_ *host, c *Config) { c.Priority = 9 }, false},
		} {
			if h := w.start(10+i, c.option); c.takesOver {
				top = h
			}
			w.within(formLimit, c.name, oneDomain(w.hosts...))
			if got := topOf(top); got != top || losses(w.hosts...) > 0 {
				t.Fatalf("after %s the top is %s, and %d connections have ended", c.name, got.cfg.Name, losses(w.hosts...))
			}
		}
	})
}

func TestAnUplinkToAMemberIsNotOneToTheOutside(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.do(func() { w.names["first"] = append(w.names["first"], address(1)) })
		hasUplink := w.start(9, func(_ *host, c *Config) { c.Domains[0].Uplink = "first:1504" })
		first, second := w.start(1), w.start(2)
		time.Sleep(time.Minute)
		if !oneDomain(first, second)() || topOf(hasUplink) != hasUplink {
			t.Errorf("the tops are %s, %s and %s", topOf(first).cfg.Name, topOf(second).cfg.Name, topOf(hasUplink).cfg.Name)
		}
	})
}

func TestTheTopFollowsAnUplinkThatIsAddedAndRemoved(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		first := w.start(1, func(_ *host, c *Config) { c.Domains[0].Uplink = "198.51.100.1:1503" })
		second := w.start(2, func(_ *host, c *Config) { c.Priority = 1 })
		second.SetUplink("ops", "198.51.100.2:1503")
		w.start(3)
		time.Sleep(10 * time.Second)
		if topOf(first) != first || topOf(second) != second {
			t.Fatal("a gateway with an uplink has been placed")
		}
		first.SetUplink("ops", "")
		second.SetUplink("ops", "")
		w.within(formLimit, "one domain", oneDomain(w.hosts...))
		if topOf(first) != second || losses(w.hosts...) > 0 {
			t.Errorf("the top is %s, after %d losses", topOf(first).cfg.Name, losses(w.hosts...))
		}
	})
}

func TestFanoutIsBounded(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 25, func(_ *host, c *Config) { c.Fanout = 4 })
		w.do(func() {
			for _, h := range all {
				if m := h.domain; len(m.below) > 4 || m.height() > 6 {
					t.Errorf("%s has %d below it, and height %d", h.cfg.Name, len(m.below), m.height())
				}
			}
		})
	})
}

func TestAParentThatGossipsButTakesNoCallIsPassedOverAndNamed(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		deaf := w.start(1, func(h *host, c *Config) {
			h.domain.deaf = true
			c.Priority = 1
		})
		rest := []*host{w.start(2), w.start(3), w.start(4)}
		w.within(15*time.Second, "a domain without it", oneDomain(rest...))
		w.within(time.Minute, "a complaint", topOf(rest[0]).complains("gw1 gossips, but does not take MAP calls at 192.0.2.1:1504"))
		w.do(func() { deaf.domain.deaf = false })
		w.within(20*time.Second, "one domain", oneDomain(w.hosts...))
	})
}

func TestAWorkingConnectionOutlivesGossip(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 3)
		top := topOf(all[0])
		w.do(func() { top.port = nil }) // a firewall on the gossip port
		time.Sleep(time.Minute)
		if losses(all...) > 0 {
			t.Error("a connection was cut")
		}
	})
}

func TestAShortOutageOrBlockedUDPChangesNothing(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 5)
		top := topOf(all[0])
		w.do(func() { top.side = 1 })
		time.Sleep(4 * time.Second)
		w.do(func() { top.side = 0 })
		time.Sleep(20 * time.Second)
		w.do(func() { top.noUDP = true })
		time.Sleep(time.Minute)
		if losses(all...) > 0 || !oneDomain(all...)() {
			t.Error("the tree has changed")
		}
	})
}

func TestDomainsThatCannotMergeSaySoAndMergeOnceTheyCan(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		formed(w, 2)
		odd := w.start(3, func(h *host, _ *Config) { h.domain.maxHeight = 9 })
		w.within(formLimit, "a complaint", odd.complains("different domain parameters"))
		time.Sleep(time.Minute)
		if n := strings.Count(odd.logged(), "different domain parameters"); n != 1 {
			t.Errorf("logged %d times", n)
		}
		w.do(func() { odd.domain.maxHeight = 32 })
		w.within(mismatchAvoid+time.Second, "one domain", oneDomain(w.hosts...))
		if p := odd.Problems(); len(p) > 0 {
			t.Errorf("problems remain: %q", p)
		}
	})
}

func TestAGatewayThatLeavesIsGoneAtOnce(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 3)
		if err := topOf(all[0]).Close(context.Background()); err != nil {
			t.Fatal(err)
		}
		w.within(time.Second, "two members", haveMembers(2, without(all, topOf(all[0]))...))
		time.Sleep(10 * time.Second)
		if losses(all...) > 0 {
			t.Error("a connection was cut while its parent might still deliver")
		}
	})
}
