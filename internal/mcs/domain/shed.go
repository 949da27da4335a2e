package domain

import (
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A Shedder is an [Output] that would rather lose unreliable data than fall further behind.
// The machine then leaves that data out, with the rest of each message that it was part of.
type Shedder interface {
	// Sheds reports whether the next unreliable run at a priority is to be left out.
	Sheds(p mcspdu.Priority) bool
}

// MayBeLost reports whether the run is unreliable, in a domain that has such data.
func (r *Run) MayBeLost() bool { return r.PDUs[0].Unreliable && r.m.unreliable }

// fromNextMessage returns r from the start of its first message, or nil if none starts in it.
func (r *Run) fromNextMessage() *Run {
	switch i := slices.IndexFunc(r.PDUs, func(d mcspdu.Data) bool { return d.Begin }); i {
	case -1:
		return nil
	case 0:
		return r
	default:
		return &Run{PDUs: r.PDUs[i:], Indication: r.Indication, Priority: r.Priority, From: r.From, Hold: r.Hold, m: r.m}
	}
}

// afterShedding returns what l is to get of r, which may be nil, or else nil.
func (l *Link) afterShedding(r *Run) *Run {
	if r == nil || !r.MayBeLost() {
		return r
	}
	key := streamOf(&r.PDUs[0])
	rest := r
	if shedder, ok := l.output.(Shedder); ok && shedder.Sheds(r.Priority) {
		rest = nil
	} else if l.cut.has(key) {
		rest = r.fromNextMessage()
	}
	delete(l.cut, key)
	if rest == nil && !r.PDUs[len(r.PDUs)-1].End {
		if len(l.cut) >= 2*maxUnfinished { // Their senders have left.
			maps.DeleteFunc(l.cut, func(s stream, _ struct{}) bool { return !l.m.unfinished.has(s) })
		}
		l.cut.add(key)
	}
	return rest
}
