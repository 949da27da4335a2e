package engine

import (
	"fmt"
	"testing"
	"time"
)

func TestKeepOutGrowsAndIsForgotten(t *testing.T) {
	var ds drops
	now := time.Unix(1, 0)
	slow := callerAt("192.0.2.1:4000", "map", []byte("gw1"))
	for _, seconds := range []int{2, 4, 8, 16, 32, 64, 64} {
		pause := time.Duration(seconds) * time.Second
		ds.add(Drop{At: now, caller: slow}, true)
		if why := ds.keptOut(slow, now); why == nil || why.Left != pause {
			t.Fatalf("got %v, want a pause of %d s", why, seconds)
		}
		if why := ds.keptOut(callerAt("192.0.2.1:4001", "map", []byte("gw2")), now); why != nil {
			t.Fatalf("another gateway of the host is %v", why)
		}
		now = now.Add(pause)
		if why := ds.keptOut(slow, now); why != nil {
			t.Fatalf("after its pause it is %v", why)
		}
	}
	now = now.Add(dropMemory)
	ds.add(Drop{At: now, caller: slow}, true)
	if why := ds.keptOut(slow, now); why.Pause != firstKeepOut {
		t.Errorf("after a long peace it is %v", why)
	}
}

func TestDropsAreBounded(t *testing.T) {
	var ds drops
	for i := range 2 * maxDrops {
		ds.add(Drop{At: time.Unix(1, 0), caller: caller{name: fmt.Sprint(i)}}, false)
	}
	if len(ds) != maxDrops {
		t.Errorf("%d drops are remembered", len(ds))
	}
}
