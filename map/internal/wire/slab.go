package wire

// A Slab spares a trickle an allocation for each packet. A packet that is kept pins the
// whole of it, so each flow has its own, which grows only as the flow goes on.
type Slab struct {
	free []byte
	size int
}

const maxSlab = 16 << 10

// Copy returns a copy of b.
func (s *Slab) Copy(b []byte) []byte { return append(s.take(len(b)), b...) }

// take returns an empty slice with room for n octets.
func (s *Slab) take(n int) []byte {
	if s == nil || n > maxSlab/4 {
		return make([]byte, 0, n)
	}
	if n > len(s.free) {
		s.size = min(2*max(s.size, n), maxSlab)
		s.free = make([]byte, s.size)
	}
	b := s.free[:0:n]
	s.free = s.free[n:]
	return b
}
