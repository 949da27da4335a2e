package cluster

import (
	"slices"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file plans the moves that make each region one subtree, and so one island. A head is a
// gateway whose parent is outside its region. Each transfer leaves a region with one head fewer,
// and no transfer for the fan-out makes a head, so these moves come to an end.

// regroupings returns the moves that the regions call for in the whole tree, the best first. Each is
// for its child's parent to make.
func (m *machine) regroupings(v view) []move {
	var transfers, recalls []move
	t := m.facts.tree
	pretender := m.pretender(v)
	gateways := t.gateways(t.root().ID)
	for _, g := range gateways {
		parent, hasParent := t.Member(g.Parent)
		if !hasParent || !g.Returns || g == pretender {
			continue
		}
		if m.facts.regions.apart(gatewayOf(g), gatewayOf(parent)) {
			for _, to := range m.placesInRegion(g, gateways, v) {
				transfers = append(transfers, move{kind: transfer, child: g, to: to})
			}
		}
		// A connection never changes its island, so the child must call again.
		st := m.standingOf(g, v)
		if st.Epoch == t.epoch && m.facts.regions.refute(st.Relay, gatewayOf(g), gatewayOf(parent)) {
			recalls = append(recalls, move{kind: transfer, child: g, to: parent})
		}
	}
	return append(transfers, recalls...) // A transfer makes a new call too.
}

// placesInRegion returns the gateways that can take a head, in the subtree of its region's first head.
// The first head itself has none. gateways is the whole tree, level by level.
func (m *machine) placesInRegion(head partner.Member, gateways []partner.Member, v view) (places []partner.Member) {
	joined := map[partner.ID]bool{}
	for _, g := range gateways {
		if !m.facts.regions.together(gatewayOf(g), gatewayOf(head)) {
			continue
		}
		st := m.standingOf(g, v)
		offersPlaces := !st.Draining && g.Address != ""
		isFirst := len(joined) == 0 && offersPlaces
		if !isFirst && !joined[g.Parent] {
			continue
		}
		joined[g.ID] = true
		if m.fitsBelow(head, g, st) {
			places = append(places, g)
		}
	}
	return places
}

func (m *machine) standingOf(g partner.Member, v view) standing {
	if gatewayOf(g) == m.own.ID {
		return m.standing()
	}
	return v[gatewayOf(g)]
}

// fitsBelow reports whether a child and its subtree can be moved below a parent with a standing.
// Those who hear a hidden gateway's multicast are behind the same NAT, and can call it.
func (m *machine) fitsBelow(child, parent partner.Member, st standing) bool {
	t := m.facts.tree
	callable := !st.Hidden || m.facts.regions.together(gatewayOf(child), gatewayOf(parent))
	hasPlace := st.Epoch == t.epoch && st.Free > 0 && !st.Draining && st.Room >= t.height(child.ID)
	return callable && hasPlace && !slices.Contains(t.gateways(child.ID), parent)
}

// planRegrouping returns the first of the regroupings that is this gateway's to make.
func (m *machine) planRegrouping(regroupings []move) move {
	for _, next := range regroupings {
		if next.child.Parent == m.facts.tree.self.ID && m.moves.attempts[next] < maxAttempts {
			return next
		}
	}
	return move{}
}
