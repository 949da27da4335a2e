package engine

import "slices"

// A fifo is a queue that keeps no reference to what has left it, and gives
// back a large array once it is empty.
type fifo[T any] struct {
	items []T
	head  int
}

func (f *fifo[T]) len() int { return len(f.items) - f.head }

// all returns the items, oldest first, valid until the next push or pop.
func (f *fifo[T]) all() []T { return f.items[f.head:] }

func (f *fifo[T]) push(v T) { *f.extend() = v }

// extend adds a zero item, to be filled in where it lies.
func (f *fifo[T]) extend() *T {
	if len(f.items) == cap(f.items) && f.head > len(f.items)/2 {
		n := copy(f.items, f.all())
		clear(f.items[n:])
		f.items = f.items[:n]
		f.head = 0
	}
	f.items = slices.Grow(f.items, 1)[:len(f.items)+1] // what lies past the end is zero
	return &f.items[len(f.items)-1]
}

// retract removes the newest item.
func (f *fifo[T]) retract() {
	n := len(f.items) - 1
	clear(f.items[n:])
	f.items = f.items[:n]
}

func (f *fifo[T]) pop() T {
	v := f.items[f.head]
	f.drop(1)
	return v
}

// drop removes the n oldest items.
func (f *fifo[T]) drop(n int) {
	clear(f.all()[:n])
	f.head += n
	if f.head == len(f.items) {
		f.items = f.items[:0]
		f.head = 0
		if cap(f.items) > 1<<14 {
			f.items = nil
		}
	}
}
