package cluster

import (
	"slices"
	"testing"
	"time"
)

func find(want Finding, hosts ...*host) func() bool {
	return func() bool {
		return !slices.ContainsFunc(hosts, func(h *host) bool {
			got, err := h.Survey(h.w.t.Context(), "ops")
			return err != nil || got != want
		})
	}
}

// placedOnlyAsOne waits until all the hosts are placed, and fails the test if a top
// is so before the rest are below it.
func (w *world) placedOnlyAsOne(limit time.Duration, hosts ...*host) {
	w.t.Helper()
	w.within(limit, "all are placed", func() bool {
		for _, h := range hosts {
			if topOf(h) != h || !find(Placed, h)() {
				continue
			}
			if slices.ContainsFunc(hosts, func(other *host) bool { return topOf(other) != h }) {
				w.t.Fatalf("%s is placed too soon", h.cfg.Name)
			}
		}
		return find(Placed, hosts...)()
	})
}

func TestATopIsPlacedOnceTheRestAreBelowIt(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		hosts := w.startAll(5)
		w.placedOnlyAsOne(2*time.Second, hosts...)
		top := topOf(hosts[0])
		top.kill()
		w.placedOnlyAsOne(2*time.Second, slices.DeleteFunc(hosts, func(h *host) bool { return h == top })...)
	})
}

func TestOnlyAGatewayThatListsNoOtherIsPlacedAlone(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		first := w.start(1)
		stray := w.start(2, func(_ *host, cfg *Config) { cfg.Join = []string{address(9).String()} })
		time.Sleep(calledTime / 2)
		if !find(Alone, first)() {
			t.Error("the first did not wait to be called")
		}
		w.within(calledTime, "the first is placed", find(Placed, first))
		time.Sleep(time.Minute)
		if !find(Alone, stray)() {
			t.Error("a gateway whose peer is silent is not alone")
		}
	})
}

func TestAGatewayBelowOneThatDoesNotServeIsNotPlaced(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.startAll(2)
		hosts[0].SetServing("ops", false)
		w.within(2*time.Second, "one domain", oneDomain(hosts...))
		if !find(Forming, hosts[1])() {
			t.Error("it is not forming")
		}
		hosts[0].SetServing("ops", true)
		w.within(time.Second, "it is placed", find(Placed, hosts[1]))
	})
}

func TestOfTwoThatCannotMergeOnlyTheBetterIsPlaced(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		better := w.start(1)
		time.Sleep(time.Millisecond)
		worse := w.start(2, func(h *host, _ *Config) { h.domain.maxHeight = 8 })
		w.within(StragglerTime+time.Second, "the better is placed", find(Placed, better))
		time.Sleep(time.Minute)
		if !find(Forming, worse)() {
			t.Error("the worse is not forming")
		}
	})
}
