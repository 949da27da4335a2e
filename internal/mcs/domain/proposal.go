package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// A partner proposes an entry to change the roster, or to learn when every partner has a
// terminal's data. A repair does both by itself, so proposals are never sent again.

// maxMembers bounds the roster.
const maxMembers = 1 << 13

// A proposal is one that a link waits for.
type proposal struct {
	link  *Link // a candidate for its Welcome, or a stranger for its sync
	at    mcspdu.Tick
	entry mcspdu.Tick // set once it is entered, if it is then to wait until that is stable
}

func (pr *proposal) isDone(all partner.Progress) bool {
	if pr.link.role == stranger {
		return pr.entry != 0 && pr.entry <= all.Synced
	}
	return pr.entry != 0 && pr.entry <= all.Entry
}

// propose asks the top for an entry. The link may be nil.
func (m *Machine) propose(e partner.Entry, waiting *Link) {
	p := &m.partners
	e.Request = partner.Request{Origin: p.self.ID, At: p.tick()}
	if waiting != nil {
		p.proposals = append(p.proposals, &proposal{link: waiting, at: e.Request.At})
	}
	m.passProposal(&e)
}

// passProposal sends a proposal on, or enters it at the top.
func (m *Machine) passProposal(e *partner.Entry) {
	p := &m.partners
	if !m.keepsJournal() {
		if m.up.carriesData() {
			m.tell(partner.Note{Entry: e}, m.up)
		}
		return
	}
	m.commit()
	p.observe(e.Request.At)
	p.entry = partner.Entry{Request: e.Request, Sync: e.Sync, Members: m.validMembers(e)}
	m.commit()
}

// validMembers returns a proposal's members, if they are its origin itself, or a new subtree of it.
func (m *Machine) validMembers(e *partner.Entry) []partner.Member {
	roster := &m.partners.roster
	origin, known := roster.Member(e.Request.Origin)
	switch {
	case !known || len(e.Members) == 0:
		return nil
	case len(e.Members) == 1 && e.Members[0].ID == origin.ID:
		e.Members[0].Parent = origin.Parent
		return e.Members
	case len(roster.Members)+len(e.Members) > maxMembers:
		return nil
	}
	placed := set[partner.ID]{origin.ID: {}}
	for _, member := range e.Members {
		if _, taken := roster.Member(member.ID); taken || placed.has(member.ID) || !placed.has(member.Parent) {
			return nil
		}
		placed.add(member.ID)
	}
	return e.Members
}

// proposalEntered acts on an entry that answers this provider.
func (m *Machine) proposalEntered(e *partner.Entry) {
	p := &m.partners
	i := slices.IndexFunc(p.proposals, func(pr *proposal) bool { return pr.at == e.Request.At })
	if i < 0 {
		return
	}
	entered := p.proposals[i]
	if l := entered.link; l.role == candidate && len(e.Members) == 0 {
		l.enlisting = nil
		m.Disconnect(l, mcspdu.ReasonProviderInitiated, &DisconnectError{
			Reason: mcspdu.ReasonProviderInitiated, Detail: "the domain still lists it in another place, or has no room for it",
		})
	}
	entered.entry = e.At
	if !e.Sync {
		m.finishProposals(func(pr *proposal) bool { return pr == entered })
	}
}

// finishProposals lets the links go on whose proposals are done.
func (m *Machine) finishProposals(done func(*proposal) bool) {
	p := &m.partners
	var links []*Link
	p.proposals = slices.DeleteFunc(p.proposals, func(pr *proposal) bool {
		if done(pr) {
			links = append(links, pr.link)
		}
		return done(pr)
	})
	for _, l := range links {
		if l.role == stranger {
			l.syncing = false
			m.mayResume = true
		} else if l.state == bound {
			m.welcome(l)
		}
	}
}

// exposes reports whether the link makes its provider partner.Member.Exposed.
func (l *Link) exposes() bool { return l.role == stranger && l.island != nil }

// member returns this provider as the roster should have it, but for its parent.
func (m *Machine) member() partner.Member {
	self := m.partners.self
	if m.partners.leaving {
		self.Returns = false
		self.Address = ""
	}
	self.Exposed = m.partners.exposed > 0
	self.Outside = m.belowOutside()
	return self
}

// announceSelf proposes what has changed about this provider. A merge or a repair takes the
// change along, or else calls this again at its end.
func (m *Machine) announceSelf() {
	p := &m.partners
	mergesAsPartner := m.up != nil && m.up.role == candidate
	if self := m.member(); self != p.announced && !mergesAsPartner && !p.repair.frozen {
		p.announced = self
		m.propose(partner.Entry{Members: []partner.Member{self}}, nil)
	}
}
