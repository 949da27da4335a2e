package cluster

import (
	"strings"
	"testing"
	"time"
)

func outranking(_ *host, c *Config) { c.Priority = 5 }

func TestAHiddenGatewayYieldsWhateverItsRank(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		server := w.start(1)
		hidden := w.start(2, hiddenAt(2), outranking)
		w.within(15*time.Second, "one domain", oneDomain(server, hidden))
		w.staysAsItIs(0, server, hidden)

		server.kill()
		server = w.start(1)
		w.within(15*time.Second, "one domain after the server's restart", oneDomain(server, hidden))
		w.staysAsItIs(0, server, hidden)
		if err := server.drain(); err == nil {
			t.Error("the top has handed over to a gateway that it cannot call")
		}
	})
}

func TestAHiddenGatewayIsNeitherParentNorHeir(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		top := w.start(1, fanoutOfTwo)
		hidden := w.start(2, fanoutOfTwo, hiddenAt(2))
		time.Sleep(10 * time.Second)
		rest := []*host{hidden}
		for n := 3; n < 6; n++ {
			rest = append(rest, w.start(n, fanoutOfTwo))
			w.within(callTime, "a place with no call in vain", oneDomain(append(rest, top)...))
			time.Sleep(time.Second)
		}
		top.kill()
		w.within(time.Second, "one tree by repair alone", oneDomain(rest...))
		w.within(3*restTime, "the fan-out is kept", haveAtMostTwoChildren(rest...))
		w.staysAsItIs(1, rest...)
		if len(childrenOf(hidden)) > 0 {
			t.Error("the hidden gateway has children")
		}
	})
}

func TestAGatewayBehindAFirewallYieldsUntilItCanBeCalled(t *testing.T) {
	for name, ports := range map[string][]uint16{"every port": {1504, DefaultPort}, "the MAP port": {1504}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				server := w.start(1)
				hidden := w.start(2, outranking, func(h *host, _ *Config) { h.blocked = ports })
				w.within(15*time.Second, "one domain", oneDomain(server, hidden))
				w.staysAsItIs(0, server, hidden)

				server.kill()
				server = w.start(1)
				w.within(callTime+time.Second, "one domain with no call in vain", oneDomain(server, hidden))
				w.staysAsItIs(0, server, hidden)

				w.do(func() { hidden.blocked = nil })
				w.within(2*trialPause, "it has its own priority again", func() bool { return !hidden.hidden.Load() })
			})
		})
	}
}

func TestAPartitionHidesNoOne(t *testing.T) {
	for cut := time.Second; cut < 8*time.Second; cut += time.Second {
		t.Run(cut.String(), func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				all := formed(w, 3)
				w.do(func() { all[2].side = 1 })
				time.Sleep(cut)
				w.do(func() { all[2].side = 0 })
				time.Sleep(trialPause)
				for _, h := range all {
					if strings.Contains(h.logged(), "cannot call this one") {
						t.Errorf("%s has been hidden", h.cfg.Name)
					}
				}
			})
		})
	}
}
