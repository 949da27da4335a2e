package x224

import (
	"slices"
	"sync"

	"github.com/mapgw/mapgw/internal/memory/buffer"
)

// A Batch is the TSDUs of one read.
type Batch struct {
	TSDUs [][]byte

	copies    []byte     // of the TSDUs that do not lie in workspace
	workspace *workspace // nil unless TSDUs were left where they had been read to
}

var batches = sync.Pool{New: func() any { return new(Batch) }}

// newBatch makes a batch of the whole TSDUs that a scan has found. If kept is not nil, it is the
// workspace of the scan's chunk, and the batch takes it over.
func newBatch(s *scan, kept *workspace) *Batch {
	b := batches.Get().(*Batch)
	b.workspace = kept
	b.TSDUs = slices.Grow(b.TSDUs, len(s.tsdus))
	staysInPlace := func(t extent) bool { return kept != nil && t.first == t.last }
	toCopy := 0
	for _, t := range s.tsdus {
		if !staysInPlace(t) {
			toCopy += t.size
		}
	}
	b.copies = buffer.Get(toCopy)
	for _, t := range s.tsdus {
		tsdu := s.spans[t.first]
		if !staysInPlace(t) {
			tsdu = b.join(s.spans[t.first : t.last+1])
		}
		b.TSDUs = append(b.TSDUs, slices.Clip(tsdu))
	}
	return b
}

func (b *Batch) join(spans [][]byte) []byte {
	start := len(b.copies)
	for _, span := range spans {
		b.copies = append(b.copies, span...)
	}
	return b.copies[start:]
}

// Release says that nothing refers to b or its TSDUs any more. It does nothing on nil.
func (b *Batch) Release() {
	if b == nil {
		return
	}
	buffer.Put(b.copies)
	if b.workspace != nil {
		buffer.Spoil(b.workspace.octets[:])
		workspaces.Put(b.workspace)
	}
	clear(b.TSDUs)
	*b = Batch{TSDUs: b.TSDUs[:0]}
	batches.Put(b)
}
