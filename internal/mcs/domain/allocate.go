package domain

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// An allocator hands out dynamic ids in rotation (13.7).
type allocator struct {
	whole     span
	preferred span // within whole
	next      int  // within preferred
	// skipOnce marks freed ids, which the rotation passes over once. Without it, an
	// id just ahead of next could return the moment it was freed.
	skipOnce *[1 << 10]uint64
}

func newAllocator(ids span, r *rand.Rand) allocator {
	whole := span{mcspdu.MinDynamicID, math.MaxUint16}
	ids.lo = whole.nearest(ids.lo)
	ids.hi = max(ids.lo, ids.hi)
	return allocator{whole: ids, preferred: ids, next: ids.lo + r.IntN(ids.size()), skipOnce: new([1 << 10]uint64)}
}

// take returns an id that is not a key of used, or 0 if the range has none.
func (a *allocator) take(used map[channelID]*channel) channelID {
	if id := a.search(a.preferred, &a.next, used); id != 0 || a.preferred == a.whole {
		return id
	}
	above := a.whole.after(a.preferred.hi)
	return a.search(a.whole, &above, used)
}

// search goes round ids from *next on: twice, since the first pass may find
// only ids to skip.
func (a *allocator) search(ids span, next *int, used map[channelID]*channel) channelID {
	for range 2 * ids.size() {
		id := channelID(*next)
		*next = ids.after(*next)
		word := &a.skipOnce[id/64]
		bit := uint64(1) << (id % 64)
		if *word&bit == 0 && used[id] == nil {
			return id
		}
		*word &^= bit
	}
	return 0
}

func (s span) size() int { return s.hi - s.lo + 1 }

// after returns the value that follows v, going round.
func (s span) after(v int) int {
	if v >= s.hi {
		return s.lo
	}
	return v + 1
}

// PreferIDs makes the provider take dynamic ids from first to last while any of those
// is free, and else the next free one above them. The loss of the upward link does
// not change that.
func (m *Machine) PreferIDs(first, last mcspdu.ChannelID) error {
	ids := span{int(first), int(last)}
	if ids.empty() || ids.meet(m.ids.whole) != ids {
		return fmt.Errorf("preferred ids %d to %d are not a range within %v", first, last, m.ids.whole)
	}
	if ids != m.ids.preferred {
		m.ids.preferred = ids
		m.ids.next = ids.lo + m.cfg.Rand.IntN(ids.size())
	}
	return nil
}

func (a *allocator) free(id channelID) { a.skipOnce[id/64] |= 1 << (id % 64) }

// newChannelID returns a dynamic id, or 0 if the domain or the range is full.
func (m *Machine) newChannelID() channelID {
	if len(m.channels) >= m.params.MaxChannelIDs {
		return 0
	}
	return m.ids.take(m.channels)
}
