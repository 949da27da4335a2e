package domain

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// An allocator hands out dynamic ids (13.7). It looks at each id once, and then once more
// for each time that the id is freed.
//
// A freed id rests until half as many ids as are preferred have been handed out, unless
// no other is left. A longer rest would push a busy provider out of its preferred range.
type allocator struct {
	whole     span
	preferred idPool // within whole
	overflow  idPool // the rest of whole, from just above the preferred ids
	taken     int    // ids handed out so far
	// freedAt has, for each id in a pool's queue, what taken was when it was last freed.
	freedAt map[channelID]int
}

// An idPool has ids that are yet to be looked at, and a queue of those that were freed.
type idPool struct {
	round  span // next goes round this
	next   int
	unseen int // how many, from next on
	freed  ring.Queue[channelID]
}

func newAllocator(ids span, r *rand.Rand) allocator {
	whole := span{mcspdu.MinDynamicID, math.MaxUint16}
	ids.lo = whole.nearest(ids.lo)
	ids.hi = max(ids.lo, ids.hi)
	a := allocator{whole: ids, freedAt: map[channelID]int{}}
	a.prefer(ids, ids.lo+r.IntN(ids.size()))
	return a
}

// prefer makes the pools anew. Ids that rest go on resting.
func (a *allocator) prefer(ids span, first int) {
	a.preferred = idPool{round: ids, next: first, unseen: ids.size()}
	a.overflow = idPool{round: a.whole, next: a.whole.after(ids.hi), unseen: a.whole.size() - ids.size()}
	freed := sorted(a.freedAt)
	slices.SortStableFunc(freed, func(x, y channelID) int { return a.freedAt[x] - a.freedAt[y] })
	for _, id := range freed {
		a.poolOf(id).freed.Push(id)
	}
}

// restart is for when all ids have gone out of use at once. The rotation goes on from
// where it was, so that the latest ids are the last to return.
func (a *allocator) restart() { a.prefer(a.preferred.round, a.preferred.next) }

func (a *allocator) poolOf(id channelID) *idPool {
	if a.preferred.round.has(int(id)) {
		return &a.preferred
	}
	return &a.overflow
}

// take returns an id that is not in use, or 0 if the range has none.
func (a *allocator) take(inUse func(channelID) bool) channelID {
	for {
		id := a.candidate()
		if id == 0 {
			return 0
		}
		// One that is in use returns to its pool when it is freed.
		if !inUse(id) {
			a.taken++
			return id
		}
	}
}

// candidate takes the best id out of the pools, or returns 0. Overflow uses rested ids
// before new ones, to stay close to the preferred range.
func (a *allocator) candidate() channelID {
	rest := a.preferred.round.size() / 2
	if id := a.nextUnseen(&a.preferred); id != 0 {
		return id
	}
	if id := a.nextFreed(rest); id != 0 {
		return id
	}
	if id := a.nextUnseen(&a.overflow); id != 0 {
		return id
	}
	return a.nextFreed(0)
}

func (a *allocator) nextUnseen(p *idPool) channelID {
	for p.unseen > 0 {
		id := channelID(p.next)
		p.next = p.round.after(p.next)
		p.unseen--
		if _, queued := a.freedAt[id]; !queued {
			return id
		}
	}
	return 0
}

// nextFreed returns the first id of a queue, if it has rested for so many allocations.
func (a *allocator) nextFreed(rest int) channelID {
	for _, p := range [...]*idPool{&a.preferred, &a.overflow} {
		if p.freed.Len() > 0 && a.taken-a.freedAt[*p.freed.At(0)] >= rest {
			id := p.freed.Pop()
			delete(a.freedAt, id)
			return id
		}
	}
	return 0
}

func (a *allocator) free(id channelID) {
	if !a.whole.has(int(id)) {
		return
	}
	if _, queued := a.freedAt[id]; !queued {
		a.poolOf(id).freed.Push(id)
	}
	a.freedAt[id] = a.taken
}

func (s span) size() int      { return s.hi - s.lo + 1 }
func (s span) has(v int) bool { return s.lo <= v && v <= s.hi }

// after returns the value that follows v, going round.
func (s span) after(v int) int {
	if v >= s.hi {
		return s.lo
	}
	return v + 1
}

// PreferIDs makes the provider take dynamic ids from first to last while any of those
// is free and has rested, and else one above them. The loss of the upward link does
// not change that.
func (m *Machine) PreferIDs(first, last mcspdu.ChannelID) error {
	ids := span{int(first), int(last)}
	if ids.empty() || ids.meet(m.ids.whole) != ids {
		return fmt.Errorf("preferred ids %d to %d are not a range within %v", first, last, m.ids.whole)
	}
	if ids != m.ids.preferred.round {
		m.ids.prefer(ids, ids.lo+m.cfg.Rand.IntN(ids.size()))
	}
	return nil
}

// newChannelID returns a dynamic id, or 0 if the domain or the range is full.
func (m *Machine) newChannelID() channelID {
	if len(m.channels) >= m.params.MaxChannelIDs {
		return 0
	}
	return m.ids.take(func(id channelID) bool { return m.channels[id] != nil })
}
