package arbitration

import (
	"cmp"
	"math/bits"
	"slices"
)

// Support is a lower node's offer of one multicast protocol (A.9.5.1).
type Support struct {
	ID ProtocolID
	// Nodes counts the nodes, at or below that one, that support the protocol.
	Nodes      int
	Preference int
}

// maxCandidates keeps the search for the fewest protocols short.
const maxCandidates = 12

// Islands chooses a multicast protocol for each lower node, from the candidates that
// this node can allocate a group in (A.9.8). Nodes with the same protocol form one
// island. The result is in the order of below, and is empty for a node that
// supports no candidate.
//
// The choice makes the fewest islands. Among such choices it favours protocols that
// more nodes support, then those that the nodes prefer, then earlier candidates.
// Only the best twelve candidates are considered.
func Islands(candidates []ProtocolID, below [][]Support) []ProtocolID {
	ranked := rank(candidates, below)
	supports := make([]uint, len(below)) // bit i stands for ranked[i]
	for i, menu := range below {
		for _, s := range menu {
			if j := slices.Index(ranked, s.ID); j >= 0 {
				supports[i] |= 1 << j
			}
		}
	}
	// A set is a mask of ranked. Lower masks have better protocols, so among sets of
	// one size the first that serves every node is kept.
	best := uint(1)<<len(ranked) - 1
	for set := range best {
		misses := func(s uint) bool { return s != 0 && s&set == 0 }
		if bits.OnesCount(set) < bits.OnesCount(best) && !slices.ContainsFunc(supports, misses) {
			best = set
		}
	}
	choice := make([]ProtocolID, len(below))
	for i, s := range supports {
		if s != 0 {
			choice[i] = ranked[bits.TrailingZeros(s&best)]
		}
	}
	return choice
}

func rank(candidates []ProtocolID, below [][]Support) []ProtocolID {
	nodes := map[ProtocolID]int{}
	preference := map[ProtocolID]int{}
	for _, s := range slices.Concat(below...) {
		nodes[s.ID] += s.Nodes
		preference[s.ID] += s.Preference
	}
	ranked := slices.Clone(candidates)
	slices.SortStableFunc(ranked, func(a, b ProtocolID) int {
		return cmp.Or(cmp.Compare(nodes[b], nodes[a]), cmp.Compare(preference[b], preference[a]))
	})
	return ranked[:min(len(ranked), maxCandidates)]
}
