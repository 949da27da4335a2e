// Package ring provides a first-in, first-out queue with indexed access.
package ring

const (
	// minCapacity is the size of the first backing array.
	minCapacity = 16
	// maxIdleCapacity is the size of the largest array that Trim keeps.
	maxIdleCapacity = 1 << 14
)

// A Queue is a growable ring buffer. The zero value is empty.
type Queue[T any] struct {
	items []T // its length is zero or a power of two, and its free places are zero
	head  int
	n     int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return q.n }

// At returns the i-th oldest item. The pointer is good until the next Push or Extend.
func (q *Queue[T]) At(i int) *T {
	if i < 0 || i >= q.n {
		panic("ring: index out of range")
	}
	return &q.items[(q.head+i)&(len(q.items)-1)]
}

// Push appends v.
func (q *Queue[T]) Push(v T) {
	if q.n == len(q.items) {
		q.grow()
	}
	q.n++
	*q.At(q.n - 1) = v
}

// Extend appends a zero item, to be filled in where it lies.
func (q *Queue[T]) Extend() *T {
	if q.n == len(q.items) {
		q.grow()
	}
	q.n++
	return q.At(q.n - 1)
}

func (q *Queue[T]) grow() {
	grown := make([]T, max(minCapacity, 2*q.n))
	k := copy(grown, q.items[q.head:])
	copy(grown[k:], q.items[:q.head])
	q.items = grown
	q.head = 0
}

// Retract removes the newest item.
func (q *Queue[T]) Retract() {
	var zero T
	*q.At(q.n - 1) = zero
	q.n--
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

// PopInto removes the n oldest items, or all if there are fewer, and appends them to dst.
func (q *Queue[T]) PopInto(dst []T, n int) []T {
	n = min(n, q.n)
	first := q.items[q.head:min(q.head+n, len(q.items))]
	wrapped := q.items[:n-len(first)]
	dst = append(dst, first...)
	dst = append(dst, wrapped...)
	clear(first)
	clear(wrapped)
	q.head = (q.head + n) & (len(q.items) - 1)
	q.n -= n
	return dst
}

// Trim does nothing unless q is empty. Then it gives a large array back, or starts again
// at the front of a small one, which is likely to be in the cache.
func (q *Queue[T]) Trim() {
	if q.n > 0 {
		return
	}
	q.head = 0
	if len(q.items) > maxIdleCapacity {
		q.items = nil
	}
}
