// Package buffer recycles the memory that data passes through.
//
// Giving memory back is always optional: what is not given back is collected as
// garbage. So only the paths that carry bulk data do it, where they are sure that
// nothing refers to it any more.
package buffer

import (
	"math/bits"
	"sync"
	"unsafe"
)

// There are four sizes to each power of two, so a buffer is at most a quarter larger
// than was asked for. Those above the largest are rare, and are not kept.
const (
	minBits = 6
	maxBits = 20
	steps   = 4

	minSize = 1 << minBits
	maxSize = 1 << maxBits
)

// Each holds pointers to the first octet, which unlike slices cost no allocation.
var pools [(maxBits-minBits)*steps + 1]sync.Pool

// class returns the pool for n octets, and the size of its buffers.
func class(n int) (index, size int) {
	if n <= minSize {
		return 0, minSize
	}
	power := bits.Len(uint(n-1)) - 1
	step := (1 << power) / steps
	k := (n-1)/step + 1
	return (power-minBits)*steps + k - steps, k * step
}

// Get returns an empty slice with room for n octets.
func Get(n int) []byte { return GetWithin(n, maxSize) }

// GetWithin is Get for a caller that may hold no more than most octets, or n.
func GetWithin(n, most int) []byte {
	index, size := class(n)
	if size > min(most, maxSize) {
		return make([]byte, 0, n)
	}
	if first, ok := pools[index].Get().(*byte); ok {
		return unsafe.Slice(first, size)[:0]
	}
	return make([]byte, 0, size)
}

// Put lets b's memory, up to its capacity, be used again.
func Put(b []byte) {
	if index, size := class(cap(b)); size == cap(b) && size <= maxSize {
		Spoil(b[:size])
		pools[index].Put(unsafe.SliceData(b))
	}
}

// Grow returns b, or a copy in its place, with room for n more octets.
func Grow(b []byte, n int) []byte {
	if n <= cap(b)-len(b) {
		return b
	}
	grown := append(Get(max(len(b)+n, 2*len(b))), b...)
	Put(b)
	return grown
}
