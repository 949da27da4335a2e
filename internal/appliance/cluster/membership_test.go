package cluster

import (
	"bytes"
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

func TestAGatewayWaitsForAnAddressAndFollowsANewOne(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 2)
		late := w.start(3, func(h *host, _ *Config) { h.addr = netip.Addr{} })
		w.within(time.Second, "a complaint", late.complains("eth0 has no address"))
		for _, n := range []int{3, 33} {
			w.do(func() { late.addr = address(n) })
			late.Refresh()
			w.within(formLimit, "known at its address", func() bool {
				m := all[0].Members()
				return len(m) == 3 && m[2].MAP.Addr() == address(n) && oneDomain(w.hosts...)()
			})
		}
		time.Sleep(time.Minute)
		if p := late.Problems(); len(p) > 0 || !haveMembers(3, w.hosts...)() {
			t.Errorf("problems %q, members %v", p, late.Members())
		}
	})
}

func TestJoinResolvesNamesAgain(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		first := w.start(1)
		second := w.start(2, func(_ *host, c *Config) { c.Join = []string{"seed"} })
		w.within(formLimit, "a complaint", second.complains("cannot join seed: the name does not resolve (no such host)"))
		w.do(func() { w.names["seed"] = []netip.Addr{address(77)} })
		time.Sleep(10 * time.Minute)
		w.do(func() { w.names["seed"] = []netip.Addr{address(2), address(1)} })
		w.within(formLimit, "one domain", oneDomain(first, second))
		if log := second.logged(); strings.Count(log, "\n") > 12 {
			t.Errorf("the retries fill the log:\n%s", log)
		}
	})
}

func TestAGatewaysOwnNameOnLoopbackIsNoProblem(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.do(func() { w.names["self"] = []netip.Addr{netip.MustParseAddr("127.0.1.1")} })
		seed := w.start(1, func(_ *host, c *Config) { c.Join = []string{"self"} })
		time.Sleep(time.Minute)
		if problems := seed.Problems(); len(problems) > 0 {
			t.Errorf("a gateway that lists only itself has the problems %q", problems)
		}
	})
}

func TestARestartIsNoTwinButASecondGatewayIs(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 3)
		all[2].kill()
		all[2] = w.start(3)
		w.within(formLimit, "one domain again", oneDomain(all...))
		if !haveMembers(3, all...)() {
			t.Errorf("members: %v", all[0].Members())
		}
		time.Sleep(time.Minute)
		if strings.Contains(all[2].logged(), "own name") {
			t.Error("the restart was taken for a twin")
		}
		twin := w.start(4, func(_ *host, c *Config) { c.Name = "gw2" })
		w.within(15*time.Second, "the twin complains", twin.complains(`192.0.2.2:1506 is named "gw2" too`))
		w.within(2*time.Second, "the original complains", all[1].complains(`192.0.2.4:1506 is named "gw2" too`))
		if !oneDomain(append(all, twin)...)() {
			t.Error("twins should work all the same")
		}
	})
}

func keys(fill ...byte) (all [][]byte) {
	for _, b := range fill {
		all = append(all, bytes.Repeat([]byte{b}, 32))
	}
	return all
}

func withKeys(fill ...byte) func(*host, *Config) {
	return func(_ *host, c *Config) { c.Keys = keys(fill...) }
}

func TestAWrongOrMissingKeyIsNamedAtBothEnds(t *testing.T) {
	for _, c := range []struct {
		called, caller []byte
		there, here    string
	}{
		{[]byte{1}, []byte{2}, "has a different key", "has a different key"},
		{[]byte{1}, nil, "the other has none", "this one has none"},
		{nil, []byte{1}, "this one has none", "the other has none"},
	} {
		t.Run(c.here, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				called, caller := w.start(1, withKeys(c.called...)), w.start(2, withKeys(c.caller...))
				w.within(formLimit, "a complaint", caller.complains(c.here))
				time.Sleep(20 * time.Second)
				if n := strings.Count(called.logged(), c.there); n != 1 || !haveMembers(1, called, caller)() {
					t.Errorf("the called gateway named it %d times, and has %v", n, called.Members())
				}
			})
		})
	}
}

func TestKeysRotateWithNoBreak(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 4, withKeys(1))
		for _, step := range [][]byte{{1, 2, 3}, {2, 1, 3}, {2, 3, 2}, {2}} {
			for _, h := range all {
				if err := h.SetKeys(keys(step...)); err != nil {
					t.Fatal(err)
				}
				time.Sleep(5 * time.Second)
			}
		}
		for _, h := range all {
			if log := h.logged(); strings.Contains(log, "left the cluster") || strings.Contains(log, "refused\" cause") {
				t.Errorf("%s noticed", h.cfg.Name)
			}
		}
		w.within(formLimit, "the old key is refused", w.start(8, withKeys(1)).complains("different key"))
		if all[0].SetKeys(nil) == nil || all[0].SetKeys([][]byte{{1}}) == nil {
			t.Error("took no key, or a bad one")
		}
		w.within(formLimit, "the new key is accepted", oneDomain(append(all, w.start(9, withKeys(2)))...))
	})
}

func TestOfTwoClaimsToAGroupTheYoungerMoves(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		shared := netip.MustParseAddr("239.192.0.1")
		held := map[*host]netip.Addr{}
		all := w.startAll(2, func(h *host, c *Config) {
			w.do(func() {
				held[h] = shared
				h.side = len(held)
			})
			c.Claims = func() (own []netip.Addr) {
				w.do(func() { own = append(own, held[h]) })
				return own
			}
			c.Vacate = func(_ context.Context, addr netip.Addr) error {
				for h.Taken(addr) {
					addr = addr.Next()
				}
				w.do(func() { held[h] = addr })
				return nil
			}
		})
		time.Sleep(10 * time.Second)
		w.do(func() { all[1].side = all[0].side })
		w.within(formLimit, "settled", func() bool {
			return all[0].Taken(shared.Next()) && !all[0].Taken(shared) && all[1].Taken(shared) && !all[1].Taken(shared.Next())
		})
		all[0].kill()
		w.within(15*time.Second, "free again", func() bool { return !all[1].Taken(shared) })
		if (*Cluster)(nil).Taken(shared) {
			t.Error("taken with no cluster")
		}
	})
}

func TestGatewaysWithTheSameIDsMoveApart(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		all := formed(w, 6, func(h *host, c *Config) {
			h.addr = netip.AddrFrom4([4]byte{198, 18, h.addr.As4()[3], 1})
			c.Join = []string{"198.18.1.1"}
		})
		original, _ := idRange(1).ids()
		w.within(formLimit, "six ranges", func() bool {
			ids := map[mcs.ChannelID]bool{}
			kept := false
			w.do(func() {
				for _, h := range all {
					ids[h.domain.firstID] = true
				}
				kept = all[0].domain.firstID == original
			})
			return len(ids) == 6 && kept
		})
	})
}

func TestMembersShowTheTreeAndSummariesOfAnySize(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		sizes := []int{900, MaxSummary, MaxSummary + 1}
		all := formed(w, 3, withKeys(1), func(h *host, c *Config) {
			b := make([]byte, sizes[h.addr.As4()[3]-1])
			c.Summary = func(context.Context) []byte { return b }
		})
		w.within(30*time.Second, "summaries", func() bool {
			m := all[2].Members()
			return len(m[0].Summary) == sizes[0] && len(m[1].Summary) == sizes[1] && all[2].complains("summary")()
		})
		time.Sleep(time.Second)
		m := all[2].Members()
		if !m[2].Self || m[0].Self || !slices.Equal(m[1].Domains, []Position{{Domain: "ops", Top: "gw1", Parent: "gw1", Depth: 1}}) {
			t.Errorf("the second member stands at %+v", m[1].Domains)
		}
		if p, _ := all[2].Placement("ops"); p != (Placement{Top: "gw1", Parent: "gw1", Address: "map://192.0.2.1:1504"}) {
			t.Errorf("placement: %+v", p)
		}
	})
}

func TestAJoinThatFailsAtAnotherPortNamesTheUsualOne(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		w.start(1)
		astray := w.start(2, func(_ *host, c *Config) { c.Join = []string{"192.0.2.1:1504"} })
		w.within(2*formLimit, "a complaint", astray.complains("that gateway's cluster.port, which is 1506 here"))
	})
}
