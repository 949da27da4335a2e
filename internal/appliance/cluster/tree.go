package cluster

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

const onlyGateway = "no other gateway is in its tree"

// A tree is a gateway's roster. It has clients besides gateways, and no one who is joined by a
// connection that follows 13.6.
type tree struct {
	partner.Roster
	self      partner.Member
	epoch     partner.RoundID
	repairing bool
}

func newTree(t engine.Tree) tree {
	return tree{Roster: partner.Roster{Members: t.Members}, self: t.Self, epoch: t.Epoch, repairing: t.Repairing}
}

// gatewayOf returns 0 for a member that is in no cluster.
func gatewayOf(m partner.Member) gatewayID { return gatewayID(m.Gateway) }

func (t tree) lists(id gatewayID) bool {
	return slices.ContainsFunc(t.Members, func(m partner.Member) bool { return gatewayOf(m) == id })
}

// parent returns the zero member at the root.
func (t tree) parent() partner.Member {
	parent, _ := t.Member(t.self.Parent)
	return parent
}

func (t tree) root() partner.Member {
	above := t.Ancestors(t.self.ID)
	if len(above) == 0 {
		return t.self
	}
	return above[len(above)-1]
}

func (t tree) depth(id partner.ID) int { return len(t.Ancestors(id)) }

// gateways returns those of a member's subtree, level by level.
func (t tree) gateways(root partner.ID) []partner.Member {
	return slices.DeleteFunc(t.Subtree(root), func(m partner.Member) bool { return m.Gateway == 0 })
}

// placedBelow returns a member's children whose place the cluster decides.
func (t tree) placedBelow(parent partner.ID) (children []partner.Member) {
	for _, m := range t.Members {
		if m.Parent == parent && m.Gateway != 0 && m.Returns {
			children = append(children, m)
		}
	}
	return children
}

// height returns that of a gateway's subtree, with a level for terminals.
func (t tree) height(root partner.ID) int {
	below := t.gateways(root)
	return t.depth(below[len(below)-1].ID) - t.depth(root) + 2
}

// fragility says why the loss of one gateway could disconnect terminals at another, if it could.
func (m *machine) fragility(v view, nameOf func(gatewayID) string) string {
	t := m.facts.tree
	own := m.standing()
	name := func(id gatewayID) string {
		if known := nameOf(id); known != "" {
			return known
		}
		return "a provider outside the cluster"
	}
	together := view{m.own.ID: own}
	for id, st := range v {
		if st.Top.ID == own.Top.ID || id == m.parent {
			together[id] = st
		}
	}
	ids := slices.Sorted(maps.Keys(together))
	for _, id := range ids {
		if !together[id].repairs() {
			return name(id) + " runs an earlier release"
		}
	}
	for _, id := range ids {
		if st := together[id]; st.Dependent {
			return fmt.Sprintf("%s cannot replace its parent, %s: it has a configured uplink, or the domain's version is below 3", name(id), name(st.Parent))
		}
	}
	for _, member := range t.Exposed() {
		if member.Outside {
			return name(gatewayOf(member)) + " has a higher provider that cannot take part in a repair"
		}
	}
	switch exposed := t.Exposed(); {
	case len(exposed) > 0:
		return name(gatewayOf(exposed[0])) + " serves a map:// client or gateway of an earlier release"
	case t.root().Gateway == 0 || own.Top.Outside:
		return name(own.Top.ID) + " has a configured uplink, which no other gateway can take over"
	case len(t.gateways(t.root().ID)) < 2:
		return onlyGateway
	}
	return ""
}
