package engine

import (
	"math/bits"
	"sync"
)

// Messages for users come from pools by size, so that a user that gives them back
// makes no garbage. Smaller ones are cut from slabs, and larger ones are rare.
const (
	minPooledBits = 10
	maxPooledBits = 20
	slabSize      = 8 << 10
)

var pools [maxPooledBits - minPooledBits + 1]sync.Pool

// A Buffer is the memory under a message.
type Buffer struct {
	octets []byte
	pool   *sync.Pool
}

// Release lets the memory be used for another message. A nil Buffer has none to give.
func (b *Buffer) Release() {
	if b != nil {
		b.pool.Put(b)
	}
}

// A slab is what is left of the memory for small messages.
type slab []byte

// take returns an empty slice with room for n octets, and its Buffer if it has one.
func (s *slab) take(n int) ([]byte, *Buffer) {
	switch size := bits.Len(uint(max(n, 1) - 1)); {
	case size < minPooledBits:
		if n > len(*s) || *s == nil {
			*s = make([]byte, slabSize)
		}
		b := (*s)[:0:n]
		*s = (*s)[n:]
		return b, nil
	case size > maxPooledBits:
		return make([]byte, 0, n), nil
	default:
		pool := &pools[size-minPooledBits]
		b, ok := pool.Get().(*Buffer)
		if !ok {
			b = &Buffer{make([]byte, 1<<size), pool}
		}
		return b.octets[:0:n], b
	}
}
