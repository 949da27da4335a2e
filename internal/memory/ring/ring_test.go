package ring

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestQueueMatchesSlice(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var q Queue[int]
	var model []int
	for i := range 5000 {
		switch n := r.IntN(10); {
		case n < 7:
			q.Push(i)
			model = append(model, i)
		case n < 9 && len(model) > 0:
			if got := q.Pop(); got != model[0] {
				t.Fatalf("Pop = %d, want %d", got, model[0])
			}
			model = model[1:]
		default:
			q.Drop(3)
			model = model[min(3, len(model)):]
		}
		if q.Len() != len(model) {
			t.Fatalf("Len = %d, want %d", q.Len(), len(model))
		}
		for j, want := range model {
			if got := *q.At(j); got != want {
				t.Fatalf("At(%d) = %d, want %d", j, got, want)
			}
		}
	}
}

func TestItemsMadeInPlaceComeOutInRuns(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	var q Queue[int]
	var model []int
	for i := 1; i < 5000; i++ {
		if r.IntN(4) == 0 {
			n := r.IntN(8)
			want := model[:min(n, len(model))]
			if got := q.PopInto(nil, n); !slices.Equal(got, want) {
				t.Fatalf("PopInto(%d) = %v, want %v", n, got, want)
			}
			model = model[len(want):]
			q.Trim()
			continue
		}
		item := q.Extend()
		if *item != 0 {
			t.Fatalf("Extend gave an item that holds %d", *item)
		}
		*item = i
		if r.IntN(5) == 0 {
			q.Retract()
		} else {
			model = append(model, i)
		}
	}
}

func TestTrimGivesBackOnlyALargeEmptyArray(t *testing.T) {
	for size, want := range map[int]int{maxIdleCapacity: maxIdleCapacity, 2 * maxIdleCapacity: 0} {
		var q Queue[int]
		for i := range size {
			q.Push(i)
		}
		q.Drop(size - 1)
		q.Trim()
		if got := q.Pop(); got != size-1 {
			t.Errorf("the last of %d items is %d", size, got)
		}
		q.Trim()
		if len(q.items) != want {
			t.Errorf("after %d items the array has %d places, want %d", size, len(q.items), want)
		}
	}
}
