package domain

import (
	"math"
	"math/rand/v2"

	"github.com/mapgw/mapgw/internal/mcspdu"
)

// An allocator hands out dynamic ids in rotation (13.7).
type allocator struct {
	ids  span
	next int
	// rested marks freed ids, which the rotation passes over once. Without it, an
	// id just ahead of next could return the moment it was freed.
	rested *[1 << 10]uint64
}

func newAllocator(ids span, r *rand.Rand) allocator {
	whole := span{mcspdu.MinDynamicID, math.MaxUint16}
	ids.lo = whole.nearest(ids.lo)
	ids.hi = max(ids.lo, ids.hi)
	return allocator{ids: ids, next: ids.lo + r.IntN(ids.hi-ids.lo+1), rested: new([1 << 10]uint64)}
}

// take returns an id that is not a key of used, or 0 if the range has none.
func (a *allocator) take(used map[channelID]*channel) channelID {
	for range 2 * (a.ids.hi - a.ids.lo + 1) {
		id := channelID(a.next)
		if a.next++; a.next > a.ids.hi {
			a.next = a.ids.lo
		}
		word, bit := &a.rested[id/64], uint64(1)<<(id%64)
		if *word&bit == 0 && used[id] == nil {
			return id
		}
		*word &^= bit
	}
	return 0
}

func (a *allocator) free(id channelID) { a.rested[id/64] |= 1 << (id % 64) }

// newChannelID returns a dynamic id, or 0 if the domain or the range is full.
func (m *Machine) newChannelID() channelID {
	if len(m.channels) >= m.params.MaxChannelIDs {
		return 0
	}
	return m.ids.take(m.channels)
}
