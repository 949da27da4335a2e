// Package ring provides a first-in, first-out queue with indexed access.
package ring

// minCapacity is the size of the first backing array.
const minCapacity = 16

// A Queue is a growable ring buffer. The zero value is empty.
type Queue[T any] struct {
	items []T // its length is zero or a power of two
	head  int
	n     int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return q.n }

// At returns the i-th oldest item. The pointer is good until the next Push.
func (q *Queue[T]) At(i int) *T {
	if i < 0 || i >= q.n {
		panic("ring: index out of range")
	}
	return &q.items[(q.head+i)&(len(q.items)-1)]
}

// Push appends v.
func (q *Queue[T]) Push(v T) {
	if q.n == len(q.items) {
		grown := make([]T, max(minCapacity, 2*q.n))
		k := copy(grown, q.items[q.head:])
		copy(grown[k:], q.items[:q.head])
		q.items = grown
		q.head = 0
	}
	q.n++
	*q.At(q.n - 1) = v
}

// Pop removes the oldest item and returns it.
func (q *Queue[T]) Pop() T {
	var zero T
	oldest := q.At(0)
	v := *oldest
	*oldest = zero
	q.head = (q.head + 1) & (len(q.items) - 1)
	q.n--
	return v
}

// Drop removes the n oldest items, or all if there are fewer.
func (q *Queue[T]) Drop(n int) {
	for range min(n, q.n) {
		q.Pop()
	}
}
