// Package credit implements the input flow control of T.125 clause 13.2.
//
// A batch of input is charged to its source until the last output made from it
// has been taken. Memory itself belongs to the garbage collector; a [Hold] only
// tells the source when it may produce more.
package credit

// A Hold counts the outputs that still wait on one batch of input. It belongs
// to the goroutine that owns the domain. A nil Hold charges no one, and all its
// methods do nothing.
type Hold struct {
	refs   int
	source Source
}

// A Source is a batch of input, which usually embeds its Hold.
type Source interface {
	// Taken is called when the last reference is released. That may happen in the middle
	// of any state machine's step, so it must only take note, and never re-enter a machine.
	Taken()
}

// Init gives h one reference, the caller's.
func (h *Hold) Init(s Source) {
	h.refs = 1
	h.source = s
}

// Retain adds a reference and returns h.
func (h *Hold) Retain() *Hold {
	if h != nil {
		h.refs++
	}
	return h
}

// Release drops a reference.
func (h *Hold) Release() {
	if h == nil {
		return
	}
	h.refs--
	switch {
	case h.refs == 0:
		h.source.Taken()
	case h.refs < 0:
		panic("credit: hold released more often than retained")
	}
}
