package domain

import (
	"errors"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file is what the two ends of a connection between partners do when it ends, and how an
// orphan gets a new one. The orphan's subtree goes on meanwhile, as if its parent were slow.

// An orphan has lost its parent. Machine.up is then a link that has ended or is rejoining, so
// the provider decides nothing.
type orphan struct {
	parents []partner.Member // yet to be tried
	leads   bool

	// Of its latest upward link.
	heard bool      // a Freeze has come
	due   time.Time // by when one must
}

// loseUpward follows the end of the upward link.
func (m *Machine) loseUpward() {
	p, up := &m.partners, m.up
	carriesOn := p.self.Returns && !p.retired && !up.dissolved
	switch {
	case carriesOn && up.role == candidate:
		m.abandonMerge()
	case carriesOn && up.inTree() && len(p.roster.Exposed()) == 0:
		m.unbind(up)
		up.unentered = nil
		if up.role == partnered {
			m.beOrphan(up)
		}
	default:
		up.state = ended
		m.eradicate()
	}
}

func (m *Machine) beOrphan(up *Link) {
	p := &m.partners
	p.orphan = new(orphan)
	switch r := up.release; {
	case r == nil:
		var first []partner.ID
		if up.fate == partner.Broken {
			first = append(first, up.peer) // If it has died, its host says so at once.
		}
		p.repair.absent = append(p.repair.absent, up.peer)
		p.orphan.parents = p.roster.Parents(p.self.ID, first)
	case !r.Lead:
		p.orphan.parents = p.roster.Parents(p.self.ID, r.First)
	}
}

// Stranded reports whether this provider is an orphan that must now call one of the partners that it
// returns, an early one if it can, or else [Machine.Lead]. Any upward link that it binds then rejoins.
func (m *Machine) Stranded() (parents []partner.Member, stranded bool) {
	o := m.partners.orphan
	if o == nil || o.leads || m.upSlot != nil {
		return nil, false
	}
	return slices.Clone(o.parents), true
}

// PassOver takes a partner off the list of [Machine.Stranded].
func (m *Machine) PassOver(id partner.ID) {
	if o := m.partners.orphan; o != nil {
		o.parents = slices.DeleteFunc(o.parents, func(member partner.Member) bool { return member.ID == id })
	}
}

// Lead has an orphan that has found no parent lead the repair, and so become the top. If no one
// could call it, or the top is outside, it gives up as 13.6 says.
func (m *Machine) Lead() {
	p := &m.partners
	if _, stranded := m.Stranded(); !stranded {
		return
	}
	if p.self.Address == "" || p.retired || p.roster.Outside {
		m.eradicate()
		return
	}
	p.orphan.leads = true
	m.startRound()
}

// checkBindUpward says why a new upward link cannot be bound now, if it cannot.
func (m *Machine) checkBindUpward(l *Link) error {
	p := &m.partners
	switch {
	case p.repair.round != nil || len(p.repair.awaited) > 0:
		return errors.New("this provider is repairing its own tree")
	case p.orphan != nil && l.role != candidate:
		return errors.New("the peer cannot take part in a repair")
	}
	return nil
}

// rejoin makes l the upward link of an orphan.
func (m *Machine) rejoin(l *Link) {
	p := &m.partners
	m.replace(m.up)
	m.up = l
	l.role = rejoining
	p.orphan.heard = false
	p.orphan.due = time.Time{}
	found := partner.Found{Edge: partner.Edge{Child: p.self.ID}, Epoch: p.epoch}
	if r := &p.repair; r.frozen && !r.replayed {
		found.Reported = r.id
	}
	m.tell(partner.Note{Found: &found}, l)
	m.forgetSuperior()
	m.reportShape()
	m.joinSummit()
}

// timeRejoin gives up a new parent from which no round comes, and returns when it next may.
func (m *Machine) timeRejoin(now time.Time) time.Time {
	o := m.partners.orphan
	if o == nil || o.heard || m.up.Ended() {
		return time.Time{}
	}
	if o.due.IsZero() {
		o.due = now.Add(partner.Patience)
	}
	if now.Before(o.due) {
		return o.due
	}
	m.Disconnect(m.up, mcspdu.ReasonProviderInitiated, &DisconnectError{
		Reason: mcspdu.ReasonProviderInitiated, Detail: "it has begun no repair",
	})
	return time.Time{}
}

// replace keeps nothing of an ended link but its holds, until the repair is over.
func (m *Machine) replace(l *Link) {
	m.withdraw(l)
	m.partners.former = append(m.partners.former, l)
}

// becomeTop forgets the upward link, which has ended.
func (m *Machine) becomeTop() {
	m.up = nil
	m.partners.orphan = nil
	m.forgetSuperior()
	m.notifyCapabilities()
}

// forgetSuperior forgets what the higher provider had been told, and had said, of height and capabilities.
func (m *Machine) forgetSuperior() {
	m.shape = shape{heights: m.shape.heights, intervals: m.shape.intervals}
	m.caps.reported = false
	m.caps.asked = capabilityList[mcspdu.RequestCapability]{}
	m.caps.above = capabilityList[mcspdu.IndicationCapability]{}
}

// takeOrphan acts on a candidate's Found.
func (m *Machine) takeOrphan(l *Link, f partner.Found) {
	p := &m.partners
	// The round cannot have ended without this orphan's Base, so its Replay is still here.
	missedReplay := p.repair.replay != nil && f.Reported == p.epoch && p.repair.replay.Lists(f.Child)
	if missedReplay {
		f.Epoch = p.epoch
	}
	switch {
	case l.state != bound:
		return
	case f.Epoch != p.epoch || f.Child == p.self.ID:
		m.refuseOrphan(l, "it comes from another tree, or has missed a repair of this one")
		return
	case p.retired:
		m.refuseOrphan(l, "this provider is closing")
		return
	case len(l.users)+len(l.joined)+l.merging+l.attaching > 0 || l.enlisting != nil:
		m.refuseOrphan(l, "it has begun to merge")
		return
	}
	for _, old := range slices.Clone(p.lower.list) {
		if old.peer == f.Child && old.state == bound { // It has noticed the break first.
			m.letMove(old)
		}
	}
	m.reportLosses()
	l.role = rejoining
	l.peer = f.Child
	p.lower.add(l)
	f.Parent = p.self.ID
	if missedReplay {
		m.tell(partner.Note{Replay: p.repair.replay}, l)
	}
	if r := &p.repair; r.frozen && !r.replayed {
		m.tell(partner.Note{Freeze: &r.id}, l)
	}
	m.found(f)
}

func (m *Machine) refuseOrphan(l *Link, why string) {
	m.Disconnect(l, mcspdu.ReasonProviderInitiated, &DisconnectError{
		Reason: mcspdu.ReasonProviderInitiated, Detail: "it cannot rejoin, since " + why,
	})
}

// fateOf returns what to expect of a lower partner that this provider disconnects for a cause.
// One that is at fault must not return by another way.
func (m *Machine) fateOf(l *Link, cause error) partner.Fate {
	switch {
	case errors.Is(cause, ErrSilent):
		return l.fate
	case m.partners.retired:
		return partner.Moving // It is this provider that is leaving.
	}
	return partner.Excluded
}

// loseLower tells the top of the end of a lower link, if that concerns it. It reports whether the
// link is to keep its users and channels until the top has decided.
func (m *Machine) loseLower(l *Link) (stays bool) {
	p := &m.partners
	loss := partner.Lost{Edge: partner.Edge{Parent: p.self.ID, Child: l.peer}, Fate: l.fate}
	switch {
	case l.role == rejoining:
		p.lower.remove(l)
		loss.Fate = partner.Moving
	case l.role == partnered:
		m.noteAbsent(l)
	case l.enlisting != nil:
		loss.Fate = partner.Excluded
		for _, member := range l.enlisting {
			p.repair.absent = append(p.repair.absent, member.ID)
		}
	default:
		return false
	}
	p.repair.unreported = append(p.repair.unreported, loss)
	return l.role == partnered
}

func (m *Machine) noteAbsent(l *Link) {
	p := &m.partners
	switch l.fate {
	case partner.Dead, partner.Broken:
		p.repair.absent = append(p.repair.absent, l.peer)
	case partner.Excluded:
		for _, member := range p.roster.Subtree(l.peer) {
			p.repair.absent = append(p.repair.absent, member.ID)
		}
	case partner.Moving:
	}
}

// reportLosses sends what loseLower has noted. While this provider merges as a candidate no one can
// act on that, so it gives the merge up if there are orphans to wait for.
func (m *Machine) reportLosses() {
	p := &m.partners
	if m.up != nil && m.up.role == candidate {
		if p.self.Returns && slices.ContainsFunc(p.repair.unreported, m.needsRepair) {
			m.Disconnect(m.up, mcspdu.ReasonProviderInitiated, &DisconnectError{
				Reason: mcspdu.ReasonProviderInitiated, Detail: "this provider must repair its own tree before it merges",
			})
		}
		return
	}
	for m.merge == nil && len(p.repair.unreported) > 0 {
		loss := p.repair.unreported[0]
		p.repair.unreported = p.repair.unreported[1:]
		m.lost(loss)
	}
}
