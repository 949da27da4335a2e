package x224

import (
	"slices"
	"sync"

	"github.com/mapgw/mapgw/internal/memory/buffer"
)

// A Batch is the TSDUs of one read.
type Batch struct {
	TSDUs  [][]byte
	octets []byte // of them all
}

var batches = sync.Pool{New: func() any { return new(Batch) }}

// newBatch joins the spans, and cuts them into TSDUs of the given sizes.
func newBatch(spans [][]byte, sizes []int) *Batch {
	b := batches.Get().(*Batch)
	total := 0
	for _, n := range sizes {
		total += n
	}
	b.octets = buffer.Get(total)
	b.TSDUs = slices.Grow(b.TSDUs, len(sizes))
	for _, span := range spans {
		b.octets = append(b.octets, span...)
	}
	rest := b.octets
	for _, n := range sizes {
		b.TSDUs = append(b.TSDUs, rest[:n:n])
		rest = rest[n:]
	}
	return b
}

// Release says that nothing refers to b or its TSDUs any more. It does nothing on nil.
func (b *Batch) Release() {
	if b == nil {
		return
	}
	buffer.Put(b.octets)
	clear(b.TSDUs)
	b.octets = nil
	b.TSDUs = b.TSDUs[:0]
	batches.Put(b)
}
