package engine

import (
	"math/bits"
	"sync"
)

// Messages for users come from pools by size, so that a user that gives them back
// makes little garbage. Smaller ones are cut from slabs, and larger ones are rare.
const (
	minPooledBits = 10
	maxPooledBits = 20
	slabSize      = 8 << 10
)

var pools [maxPooledBits - minPooledBits + 1]sync.Pool // of *[]byte

// sizeBits returns the logarithm of the least power of two that holds n octets.
func sizeBits(n int) int { return bits.Len(uint(max(n, 1) - 1)) }

// Recycle lets a message's memory be used for another.
func Recycle(b []byte) {
	if size := sizeBits(cap(b)); size >= minPooledBits && size <= maxPooledBits && cap(b) == 1<<size {
		empty := b[:0]
		pools[size-minPooledBits].Put(&empty)
	}
}

// A slab is what is left of the memory for small messages.
type slab []byte

// take returns an empty slice with room for n octets.
func (s *slab) take(n int) []byte {
	if sizeBits(n) >= minPooledBits {
		return takeWithin(n, 2*n)
	}
	if n > len(*s) || *s == nil {
		*s = make([]byte, slabSize)
	}
	b := (*s)[:0:n]
	*s = (*s)[n:]
	return b
}

// takeWithin returns an empty slice with room for n octets, and for no more than most.
func takeWithin(n, most int) []byte {
	size := sizeBits(n)
	if size < minPooledBits || size > maxPooledBits || 1<<size > most {
		return make([]byte, 0, n)
	}
	if b, ok := pools[size-minPooledBits].Get().(*[]byte); ok {
		return *b
	}
	return make([]byte, 0, 1<<size)
}
