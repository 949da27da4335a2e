package buffer

import "sync"

// A Shared buffer goes back to the pool when its last holder releases it. Its holders
// use one goroutine, or one lock. The methods do nothing on nil.
type Shared struct {
	Bytes   []byte
	holders int
}

var shared = sync.Pool{New: func() any { return new(Shared) }}

// NewShared returns an empty buffer with room for n octets, which the caller holds.
func NewShared(n int) *Shared {
	s := shared.Get().(*Shared)
	s.Bytes = Get(n)
	s.holders = 1
	return s
}

// Retain adds a holder, and returns s.
func (s *Shared) Retain() *Shared {
	if s != nil {
		s.holders++
	}
	return s
}

// Release drops a holder.
func (s *Shared) Release() {
	if s == nil {
		return
	}
	s.holders--
	switch {
	case s.holders == 0:
		Put(s.Bytes)
		s.Bytes = nil
		shared.Put(s)
	case s.holders < 0:
		panic("buffer: released more often than retained")
	}
}
