package secure

// windowLen is how far, in datagrams, one may be overtaken and still be accepted.
const windowLen = 4096

// A window remembers which counts have been seen: one bit for each of the last
// windowLen, at the count modulo that.
type window struct {
	highest uint32
	seen    [windowLen / 64]uint64
}

// closedWindow returns a window that takes only counts above highest.
func closedWindow(highest uint32) window {
	w := window{highest: highest}
	for i := range w.seen {
		w.seen[i] = ^uint64(0)
	}
	return w
}

// admit records a count, and reports whether it is new.
func (w *window) admit(count uint32) bool {
	switch {
	case count <= w.highest && w.highest-count >= windowLen:
		return false
	case count > w.highest && count-w.highest >= windowLen:
		w.highest = count
		w.seen = [len(w.seen)]uint64{}
	}
	for w.highest < count {
		w.highest++
		w.seen[w.highest%windowLen/64] &^= 1 << (w.highest % 64)
	}
	word := &w.seen[count%windowLen/64]
	bit := uint64(1) << (count % 64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}
