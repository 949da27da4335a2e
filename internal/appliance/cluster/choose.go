package cluster

import (
	"cmp"
	"slices"
)

// A seeker is a top that looks for a better tree.
type seeker struct {
	rank   rank
	height int // of its tree, with a level for terminals
	// avoided reports whether a gateway is being passed over.
	avoided func(gatewayID, standing) bool
	// patient says to wait for a tree that looks full. Its newest leaves have free
	// places, which gossip has yet to report.
	patient bool
}

// A choice is the outcome of choose.
type choice struct {
	best   gatewayID // the top of the best tree that beats the seeker's, or 0
	parent gatewayID // whom to call now, or 0
	// tooHigh says that the best tree has no place high enough.
	tooHigh bool
}

// choose picks the shallowest free place in the best tree that has one, and a hidden
// gateway only for want of another. The result depends on nothing but its arguments.
func choose(s seeker, v view) choice {
	trees := map[gatewayID][]gatewayID{}
	for id, st := range v {
		// A tree counts only if its top is alive and still says that it is the top.
		// The gateways below it may not have heard of a death or a merge yet.
		if top, alive := v[st.Top.ID]; alive && top.Top.ID == st.Top.ID && top.Top.beats(s.rank) {
			trees[st.Top.ID] = append(trees[st.Top.ID], id)
		}
	}
	tops := make([]gatewayID, 0, len(trees))
	for id := range trees {
		tops = append(tops, id)
	}
	slices.SortFunc(tops, func(a, b gatewayID) int {
		return cmp.Or(trueFirst(v[a].Linked, v[b].Linked), v[a].Top.compare(v[b].Top))
	})

	var c choice
	for _, top := range tops {
		var open []gatewayID
		var avoided, low bool
		for _, id := range trees[top] {
			switch st := v[id]; {
			case s.avoided(id, st):
				avoided = true
			case st.Free <= 0:
			case st.Room < s.height:
				low = true
			default:
				open = append(open, id)
			}
		}
		full := len(open) == 0 && !avoided && !low
		if full && !s.patient {
			continue
		}
		if c.best == 0 {
			c.best = top
			c.tooHigh = low && !avoided && len(open) == 0
		}
		if len(open) > 0 {
			c.parent = slices.MinFunc(open, func(a, b gatewayID) int {
				return cmp.Or(
					trueFirst(!v[a].Hidden, !v[b].Hidden),
					cmp.Compare(v[a].Depth, v[b].Depth),
					cmp.Compare(affinity(s.rank.ID, a), affinity(s.rank.ID, b)),
				)
			})
		}
		if len(open) > 0 || full {
			break
		}
	}
	return c
}

// affinity orders equal parents differently for each seeker, so that seekers with
// one view do not all call the same. The factor is odd: there are no ties.
func affinity(seeker, parent gatewayID) uint64 {
	return uint64(seeker^parent) * 0x9e3779b97f4a7c15
}
