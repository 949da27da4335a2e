package ring

import (
	"math/rand/v2"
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
