package cluster

import (
	"fmt"
	"testing"
	"time"
)

// The seed lists only itself, so it must be called. Whether it first makes itself known, by
// relaying a probe of another's last run, depends on the moment.
func TestARestartedSeedSoonHasItsPlaceWheneverItReturns(t *testing.T) {
	for gap := time.Duration(0); gap < 3*time.Second; gap += 100 * time.Millisecond {
		t.Run(fmt.Sprint("after ", gap), func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				all := formed(w, 3)
				time.Sleep(5 * time.Second)
				all[1].kill()
				all[1] = w.start(2)
				w.within(formLimit, "the other is back", oneDomain(all...))
				time.Sleep(gap)
				all[0].kill()
				all[0] = w.start(1)
				w.within(3*time.Second, "one domain again", oneDomain(all...))
			})
		})
	}
}

// A seed that is leaving still answers a call, and is no member afterwards.
func TestASeedIsCalledSoonAfterAnOrderlyRestart(t *testing.T) {
	for gap := time.Duration(0); gap < joinInterval; gap += 100 * time.Millisecond {
		t.Run(fmt.Sprint("after ", gap), func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				all := formed(w, 2)
				time.Sleep(gap)
				if err := all[0].Close(t.Context()); err != nil {
					t.Fatal(err)
				}
				all[0].kill()
				all[0] = w.start(1)
				w.within(calledTime, "it has been called", knowEachOther(all...))
			})
		})
	}
}
