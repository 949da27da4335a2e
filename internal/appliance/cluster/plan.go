package cluster

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file decides the planned moves. Each pauses the whole domain, and only the parent of
// the gateway that moves can make it. So every gateway works out what is its to do.

const (
	// restTime is how long a tree must have been unchanged before its shape is mended.
	restTime = 2 * time.Second
	// maxAttempts is how often one move is made to mend the shape, until a gateway comes, goes,
	// is drained or changes its region. So a move that never takes, as to a gateway behind a
	// firewall, is given up.
	maxAttempts = 2
)

// Why a gateway cannot be drained.
var (
	errNoHeir    = errors.New("it is the top, and every other gateway is drained, cannot be called or has a configured uplink")
	errHasUplink = errors.New("it has a configured uplink, which no other gateway can take over")
	errStranger  = errors.New("a connection in the tree cannot be repaired")
)

type moveKind uint8

const (
	stay     moveKind = iota
	handOver          // all its children, and the top's role, to whom the roster's order gives
	abdicate          // to the child
	transfer          // the child to another parent
)

// A move is one that this gateway can make.
type move struct {
	kind      moveKind
	child, to partner.Member
}

// moves is what a machine remembers, so as to make few.
type moves struct {
	epoch    partner.RoundID
	gateways map[gatewayID]bool // those of the roster, and whether each is draining
	regions  regions
	since    time.Time // when the tree was last seen to change
	attempts map[move]int
	last     time.Time
}

// atRest reports whether nothing is under way that would change the roster.
func (m *machine) atRest() bool {
	return m.calling == 0 && !m.facts.merging && !m.facts.tree.repairing
}

func (m *machine) mayMoveAt(now time.Time) bool {
	return m.atRest() && now.Sub(m.moves.last) >= retryTime
}

// plan returns the move to make now, if any. If it is made, that is told to moved.
func (m *machine) plan(now time.Time, v view) move {
	m.noteChange(now, v)
	if !m.mayMoveAt(now) {
		return move{}
	}
	if m.facts.draining {
		// Clients that come later may stay.
		if len(m.children) == 0 {
			return move{}
		}
		next, _ := m.planDrain(v) // Whoever asked for the drain has been told.
		return next
	}
	rested := now.Sub(m.moves.since)
	if rested < restTime || !m.repairable() {
		return move{}
	}
	if next := m.planPromotion(v); next.kind != stay {
		return next
	}
	// A move starts everyone's rest again, so those who wait longer do not move at the same time.
	regroupings := m.regroupings(v)
	if rested < restTime*time.Duration(1+m.ahead(v, regroupings)) {
		return move{}
	}
	if next := m.planRegrouping(regroupings); next.kind != stay {
		return next
	}
	return m.planTransfer(v)
}

func (m *machine) moved(now time.Time, made move) {
	m.moves.attempts[made]++
	m.moves.last = now
	m.moves.since = now
}

func (m *machine) noteChange(now time.Time, v view) {
	t := m.facts.tree
	gateways := map[gatewayID]bool{}
	for _, g := range t.gateways(t.root().ID) {
		gateways[gatewayOf(g)] = v[gatewayOf(g)].Draining
	}
	gateways[m.own.ID] = m.facts.draining
	if !maps.Equal(gateways, m.moves.gateways) || !maps.Equal(m.facts.regions, m.moves.regions) {
		m.moves.regions = m.facts.regions
		m.moves.gateways = gateways
		m.moves.attempts = map[move]int{}
		m.moves.since = now
	}
	if t.epoch != m.moves.epoch || !m.atRest() {
		m.moves.epoch = t.epoch
		m.moves.since = now
	}
}

func (m *machine) repairable() bool { return len(m.facts.tree.Exposed()) == 0 }

// drained reports whether this gateway has nothing left to hand over.
func (m *machine) drained(v view) bool {
	t := m.facts.tree
	hasClients := slices.ContainsFunc(t.Members, func(c partner.Member) bool { return c.Parent == t.self.ID && c.Returns })
	clientsCanMove := hasClients && t.parent().Address != "" && m.repairable() && !m.facts.hasUplink
	return m.atRest() && len(m.children) == 0 && !clientsCanMove && !m.hasDependent(v)
}

// hasDependent reports whether a gateway directly below would lose its terminals with this one.
func (m *machine) hasDependent(v view) bool {
	for _, st := range v {
		if st.Parent == m.own.ID && (st.Dependent || !st.repairs()) {
			return true
		}
	}
	return false
}

// planDrain returns the next move of a gateway that is at rest and not drained.
func (m *machine) planDrain(v view) (move, error) {
	t := m.facts.tree
	children := t.placedBelow(t.self.ID)
	switch heir := m.heir(v); {
	case !m.repairable():
		return move{}, errStranger
	case m.facts.hasUplink:
		return move{}, errHasUplink
	case len(children) == 0 && m.hasDependent(v):
		return move{}, errStranger
	case len(m.admitted) > 0 && !m.hasDependent(v):
		return move{}, nil // The roster will list them in a moment.
	case !m.facts.top:
		return move{kind: handOver}, nil
	case heir.ID == 0 && slices.ContainsFunc(children, func(c partner.Member) bool { return len(t.gateways(c.ID)) > 1 }):
		return move{}, nil // They are handing their own children over, who may be heirs.
	case heir.ID == 0:
		return move{}, errNoHeir
	case heir == children[0] || !m.mayAbdicate():
		return move{kind: handOver}, nil
	default:
		return move{kind: abdicate, child: heir}, nil
	}
}

// heir returns the child that is fittest to be the top, or the zero member.
func (m *machine) heir(v view) partner.Member {
	if m.facts.hasUplink || !m.repairable() {
		return partner.Member{}
	}
	heir, _ := m.fittest(m.facts.tree.placedBelow(m.facts.tree.self.ID), v)
	return heir
}

// fittest returns the first of the gateways with the highest priority that can be the top.
func (m *machine) fittest(gateways []partner.Member, v view) (best partner.Member, priority int) {
	for _, g := range gateways {
		p, known := m.priorityOf(gatewayOf(g))
		callable := g.Address != "" && !g.Hidden
		eligible := known && g.Returns && callable && !v[gatewayOf(g)].Draining
		if eligible && (best.ID == 0 || p > priority) {
			best = g
			priority = p
		}
	}
	return best, priority
}

func (m *machine) priorityOf(id gatewayID) (priority int, known bool) {
	if id == m.own.ID {
		return m.priority, true
	}
	for _, member := range m.facts.members {
		if member.ID == id {
			return member.Priority, true
		}
	}
	return 0, false
}

// mayAbdicate reports whether the tree may grow by the level that this adds.
func (m *machine) mayAbdicate() bool {
	t := m.facts.tree
	return t.height(t.root().ID) < m.facts.maxHeight
}

// pretender returns the gateway that should take the top's place, or the zero member.
func (m *machine) pretender(v view) partner.Member {
	t := m.facts.tree
	top := t.root()
	topPriority, known := m.priorityOf(gatewayOf(top))
	if !known || !top.Returns || !m.mayAbdicate() {
		return partner.Member{}
	}
	if best, priority := m.fittest(t.gateways(top.ID), v); priority > topPriority || top.Hidden {
		return best
	}
	return partner.Member{}
}

// planPromotion brings a child of higher priority than the top's directly below the top, which
// then gives way.
func (m *machine) planPromotion(v view) move {
	t := m.facts.tree
	pretender := m.pretender(v)
	if pretender.ID == 0 || pretender.Parent != t.self.ID {
		return move{}
	}
	next := move{kind: transfer, child: pretender, to: t.root()}
	if m.facts.top {
		next = move{kind: abdicate, child: pretender}
	}
	if m.moves.attempts[next] >= maxAttempts {
		return move{}
	}
	return next
}

// ahead counts the gateways whose turn comes before this one's.
func (m *machine) ahead(v view, regroupings []move) (n int) {
	t := m.facts.tree
	if m.pretender(v).ID != 0 {
		n++
	}
	for _, g := range t.gateways(t.root().ID) {
		if g.ID == t.self.ID {
			break
		}
		regroups := slices.ContainsFunc(regroupings, func(next move) bool { return next.child.Parent == g.ID })
		if regroups || v[gatewayOf(g)].Free < 0 {
			n++
		}
	}
	return n
}

// planTransfer moves the lowest subtree that fits to the shallowest free place, if this gateway
// has too many children. No gateway gets too many by that, so these moves come to an end.
func (m *machine) planTransfer(v view) move {
	t := m.facts.tree
	if m.free() >= 0 {
		return move{}
	}
	children := t.placedBelow(t.self.ID)
	slices.Reverse(children) // The latest go first.
	slices.SortStableFunc(children, func(a, b partner.Member) int { return cmp.Compare(t.height(a.ID), t.height(b.ID)) })
	pretender := m.pretender(v)
	for _, c := range children {
		if !m.children[gatewayOf(c)] || c == pretender {
			continue
		}
		inRegion := m.facts.regions.together(gatewayOf(c), m.own.ID)
		for _, parent := range t.gateways(t.root().ID) {
			next := move{kind: transfer, child: c, to: parent}
			leavesRegion := inRegion && m.facts.regions.apart(gatewayOf(c), gatewayOf(parent))
			if !leavesRegion && m.fitsBelow(c, parent, v[gatewayOf(parent)]) && m.moves.attempts[next] < maxAttempts {
				return next
			}
		}
	}
	return move{}
}
