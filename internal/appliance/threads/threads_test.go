package threads

import (
	"slices"
	"testing"
)

func TestThreadsFollowTheLoad(t *testing.T) {
	quiet := func(periods int) []float64 { return slices.Repeat([]float64{0.1}, periods) }
	for _, c := range []struct {
		name  string
		loads []float64
		want  bool
	}{
		{"one thread keeps up", []float64{0.1, 0.7, 0.7}, false},
		{"one thread is busy", []float64{0.1, 0.95}, true},
		{"several threads are partly busy", slices.Concat([]float64{1}, slices.Repeat([]float64{0.6}, 100)), true},
		{"short lulls", slices.Concat([]float64{1}, quiet(calmPeriods-1), []float64{0.6}, quiet(calmPeriods-1)), true},
		{"the work is over", slices.Concat([]float64{1}, quiet(calmPeriods)), false},
	} {
		var d demand
		for _, load := range c.loads {
			d.note(load)
		}
		if d.several != c.want {
			t.Errorf("%s: several threads is %t", c.name, d.several)
		}
	}
}

func TestASampleCountsProcessorTime(t *testing.T) {
	first := takeSample()
	next := takeSample()
	for range 10_000 {
		next = takeSample()
	}
	if load := next.loadSince(first); load <= 0 {
		t.Errorf("a busy loop has a load of %v", load)
	}
}
