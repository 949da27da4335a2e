package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// A merge between candidates has one more stage, in which the lower tree's partners join the
// higher one's roster and epoch.

// sendEnlist begins that stage at the former top.
func (m *Machine) sendEnlist() {
	p := &m.partners
	m.merge.enlisting = true
	members := p.roster.Subtree(p.self.ID)
	members[0] = m.member()
	p.announced = members[0]
	m.tell(partner.Note{Enlist: &partner.Enlist{Members: members, Clock: p.clock}}, m.up)
}

// enlist proposes a lower tree's partners.
func (m *Machine) enlist(from *Link, members []partner.Member) {
	if len(members) == 0 || from.enlisting != nil || from.state != bound {
		return
	}
	members[0].Parent = m.partners.self.ID
	from.peer = members[0].ID
	from.enlisting = members
	m.proposeEnlist(from)
}

func (m *Machine) proposeEnlist(from *Link) {
	members := from.enlisting
	// All must know of one that can return before it has anything to lose, or a repair might not wait
	// for it. And all must be done with any earlier users of the ids that it brings.
	returns := slices.ContainsFunc(members, func(member partner.Member) bool { return member.Returns })
	m.propose(partner.Entry{Members: members, Sync: returns || len(from.users) > 0}, from)
}

// postponeEnlist keeps a candidate out of a round. It is proposed again at the thaw.
func (m *Machine) postponeEnlist(l *Link) {
	p := &m.partners
	p.proposals = slices.DeleteFunc(p.proposals, func(pr *proposal) bool { return pr.link == l })
	for _, member := range l.enlisting {
		p.repair.absent = append(p.repair.absent, member.ID)
	}
}

// welcome makes a candidate below a partner.
func (m *Machine) welcome(l *Link) {
	p := &m.partners
	l.role = partnered
	l.enlisting = nil
	l.acked = partner.Progress{Entry: p.journal.Last, Synced: p.journal.Last}
	p.lower.add(l)
	m.tell(partner.Note{Welcome: &partner.Welcome{
		Epoch: p.epoch, Clock: p.clock, Journal: p.journal, Marks: p.marks.Of(l.Channels()...),
		Members: p.roster.Members, Users: p.roster.UserList(), Gives: p.roster.GiveList(),
	}}, l)
}

// welcomed moves this provider, and those below it, into the higher tree.
func (m *Machine) welcomed(w *partner.Welcome) {
	p := &m.partners
	m.commit()
	m.up.role = partnered
	if m.merge != nil {
		w.Passed = append(p.marks.All(), p.store.Ordered()...)
	}
	for _, l := range slices.Clone(p.lower.list) {
		if l.role == rejoining {
			m.refuseOrphan(l, "its tree has merged into another")
		}
	}
	m.tellLower(partner.Note{Welcome: w})
	oldUsers := p.roster.Users
	p.roster = partner.NewRoster(w.Members, w.Users, w.Gives)
	reassigned := func(id userID) bool { return p.roster.Users[id] && !oldUsers[id] }
	p.store.Outside = p.roster.Outside
	p.store.LeaveTree(w.Passed, reassigned)
	p.marks.Drop(func(mark partner.Mark) bool { return mark.Sender == 0 || reassigned(mark.Sender) })
	p.marks.Raise(w.Marks...)
	m.beginEpoch(w.Epoch, w.Clock, w.Journal)
	self, _ := p.roster.Member(p.self.ID)
	m.up.peer = self.Parent
	// The Welcome has come behind all of the old journal, to every partner of the old tree.
	m.finishProposals(func(pr *proposal) bool { return pr.entry != 0 })
	if m.merge != nil {
		m.finishMerge()
	}
}

// beginEpoch starts anew from a journal that all partners below will have too.
func (m *Machine) beginEpoch(epoch partner.RoundID, clock mcspdu.Tick, journal partner.Journal) {
	p := &m.partners
	p.epoch = epoch
	p.observe(clock)
	p.journal = journal
	p.ackDue = journal.Last
	p.acked = partner.Progress{Entry: journal.Last, Synced: journal.Last}
	p.returning = nil
	for _, l := range p.lower.list {
		l.acked = p.acked
		l.syncedBy = 0
	}
	for _, l := range m.below.list {
		l.heard = true
	}
}

// abandonMerge makes this provider the top again after the loss of a candidate above it. No data and
// no request has passed that link, so the tree is as it was, but for what the merge has purged.
func (m *Machine) abandonMerge() {
	up := m.up
	m.unbind(up)
	up.state = ended
	m.withdraw(up)
	m.becomeTop()
	m.forgetMerges(func(*Link) bool { return true })
	for _, c := range m.channels {
		c.unconfirmed = false
	}
	var ungivable []*token
	for _, id := range sorted(m.tokens) {
		m.tokens[id].unconfirmed = false
		ungivable = append(ungivable, m.tokens[id])
	}
	m.finishMerge()
	revoked := pick(sorted(m.users), func(id userID) bool { return m.users[id].revoked })
	m.requestDetach(&mcspdu.DetachUserRequest{Reason: mcspdu.ReasonTokenPurged, Users: revoked})
	for _, id := range sorted(m.channels) {
		if c := m.channels[id]; c != nil && c.kind == mcspdu.ChannelPrivate && m.users[c.manager] == nil {
			m.disband(c, &mcspdu.ChannelDisbandIndication{Channel: id})
		}
	}
	m.returnUngivable(ungivable)
	m.commit()
}
