package mapnet

import (
	"testing"
	"time"
)

func TestAPathIsSoundOnlyLongAfterARepair(t *testing.T) {
	var w repairWatch
	start := time.Now()
	for _, step := range []struct {
		at      time.Duration
		repairs uint64
		want    bool
	}{
		{0, 0, true},
		{time.Second, 3, false},
		{soundAfter, 3, false},
		{time.Second + soundAfter, 3, true},
	} {
		if got := w.sound(start.Add(step.at), step.repairs); got != step.want {
			t.Errorf("sound is %t at %v", got, step.at)
		}
	}
}
