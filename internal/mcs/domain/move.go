package domain

import (
	"errors"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// A planned move closes connections between partners on purpose, and says where their lower ends are
// to call. The repair that follows waits for no one to notice anything, and no one is lost.

// The errors of a move.
var (
	// ErrBusy says that a merge or a repair is under way, and that the move may be tried again.
	ErrBusy = errors.New("the tree is changing")
	// ErrExposed says that the tree cannot be repaired: see partner.Member.Exposed.
	ErrExposed = errors.New("the tree has a provider that cannot take part in a move")
	// ErrNoPlace says that there is nowhere to move to.
	ErrNoPlace = errors.New("no other gateway can take over")
	// ErrMoved is the cause for closing a connection in a move.
	ErrMoved = errors.New("the lower gateway is moving to another parent")
)

// MayMove reports whether the tree is at rest, as far as is known here.
func (m *Machine) MayMove() bool {
	calling := m.up == nil && m.upSlot != nil
	return m.merge == nil && !calling && !m.AwaitsPartner()
}

func (m *Machine) checkMove() error {
	switch {
	case !m.MayMove():
		return ErrBusy
	case len(m.partners.roster.Exposed()) > 0:
		return ErrExposed
	}
	return nil
}

// movable returns the links to the partners directly below that can find another parent, in the
// order of the roster.
func (m *Machine) movable() (links []*Link) {
	p := &m.partners
	for _, member := range p.roster.Members {
		i := slices.IndexFunc(p.lower.list, func(l *Link) bool { return l.peer == member.ID })
		if i >= 0 && member.Returns {
			links = append(links, p.lower.list[i])
		}
	}
	return links
}

// Drained reports whether this provider could leave with no one but its own terminals the worse.
func (m *Machine) Drained() bool { return !m.AwaitsPartner() && len(m.movable()) == 0 }

// Drain begins to hand the partners below, and the top's role, to others. Its terminals stay.
func (m *Machine) Drain() error {
	links := m.movable()
	if err := m.checkMove(); err != nil || len(links) == 0 {
		return err
	}
	p := &m.partners
	if m.up != nil {
		if !slices.ContainsFunc(p.roster.Ancestors(p.self.ID), func(above partner.Member) bool { return above.Address != "" }) {
			return ErrNoPlace
		}
		m.releaseAllOf(links, partner.Release{})
		return nil
	}
	heirs := m.heirs(links)
	if len(heirs) == 0 {
		return ErrNoPlace
	}
	m.stepDown(heirs)
	m.releaseAllOf(links, partner.Release{})
	return nil
}

// Abdicate begins to make a partner directly below this provider, which is the top, the top in its place.
func (m *Machine) Abdicate(to partner.ID) error {
	if err := m.checkMove(); err != nil {
		return err
	}
	links := pick(m.movable(), func(l *Link) bool { return l.peer == to })
	heirs := m.heirs(links)
	if m.up != nil || len(heirs) == 0 {
		return ErrNoPlace
	}
	m.stepDown(heirs)
	m.releaseAllOf(links, partner.Release{Lead: true})
	return nil
}

// Move begins to put a partner directly below this provider, with its subtree, below another.
func (m *Machine) Move(child, to partner.ID) error {
	if err := m.checkMove(); err != nil {
		return err
	}
	p := &m.partners
	links := pick(m.movable(), func(l *Link) bool { return l.peer == child })
	parent, _ := p.roster.Member(to)
	below := slices.ContainsFunc(p.roster.Subtree(child), func(member partner.Member) bool { return member.ID == to })
	if len(links) == 0 || parent.Address == "" || below {
		return ErrNoPlace
	}
	m.releaseAllOf(links, partner.Release{First: []partner.ID{to, p.self.ID}})
	return nil
}

// heirs returns those of the links' partners that can be called, if this provider can go below them.
func (m *Machine) heirs(links []*Link) (heirs []partner.Member) {
	p := &m.partners
	for _, l := range links {
		if member, _ := p.roster.Member(l.peer); member.Address != "" && p.self.Returns {
			heirs = append(heirs, member)
		}
	}
	return heirs
}

// stepDown makes the top an orphan.
func (m *Machine) stepDown(parents []partner.Member) {
	m.up = &Link{m: m, state: draining, upward: true, version: mcspdu.Version3, linkPartner: linkPartner{role: partnered}}
	m.partners.orphan = &orphan{parents: parents}
}

// releaseAllOf closes all the links before it reports any, so that one round serves for them all.
func (m *Machine) releaseAllOf(links []*Link, r partner.Release) {
	m.tell(partner.Note{Release: &r}, links...)
	for _, l := range links {
		m.letMove(l)
	}
	m.reportLosses()
}

// letMove ends the link to a lower partner that will have another.
func (m *Machine) letMove(l *Link) {
	l.fate = partner.Moving
	m.sendUltimatum(l, mcspdu.ReasonUserRequested, ErrMoved)
	m.endLower(l, mcspdu.ReasonDomainDisconnected)
}
