package domain

import (
	"cmp"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file takes a partner from the Replay of a round to its end. Each forgets what lay beyond
// its lower partners, and brings its own strangers up to the same entry as everyone's. The
// bases that they then send up add up to the one that the top had at that entry.

func (m *Machine) replay(r *partner.Replay) {
	p := &m.partners
	if !p.repair.frozen || p.repair.replayed || r.Round != p.repair.id {
		return
	}
	p.repair.replayed = true
	p.repair.replay = r
	p.repair.incomplete = true
	p.repair.rebuilding = true
	if r.Parted {
		m.beginDoubt()
	}
	m.forgetPartners()
	m.placeLinks(r.Members)
	m.tellLower(partner.Note{Replay: r})
	if err := m.catchUp(r); err != nil {
		m.eradicate() // Nothing else leaves no silent gap.
		return
	}
	p.roster.Members = slices.Clone(r.Members)
	p.store.Clear()
	p.marks = partner.Marks{}
	m.beginEpoch(r.Round, r.Clock, partner.Journal{Last: r.Clock, Stable: r.Clock})
	if p.repair.round != nil {
		p.repair.round.Based(p.self.ID)
	} else {
		m.tell(partner.Note{Base: m.ownBase()}, m.up)
	}
	p.repair.rebuilding = false
}

// placeLinks makes the links match the members of a Replay.
func (m *Machine) placeLinks(members []partner.Member) {
	p := &m.partners
	tree := partner.Roster{Members: members}
	if self, _ := tree.Member(p.self.ID); p.repair.round == nil {
		m.up.role = partnered
		m.up.peer = self.Parent
		p.orphan = nil
	}
	for _, l := range slices.Clone(p.lower.list) {
		child, _ := tree.Member(l.peer)
		switch {
		case l.Ended():
			p.lower.remove(l)
			m.replace(l)
		case child.Parent == p.self.ID:
			l.role = partnered
		default:
			l.role = rejoining
			m.refuseOrphan(l, "it has come too late")
		}
	}
	p.repair.reported = nil
}

// forgetPartners takes all that lies beyond the lower partners out of the base, and tells no one.
func (m *Machine) forgetPartners() {
	if m.belowOutside() {
		m.abandonRequests()
	}
	for _, l := range m.partners.lower.list {
		for id := range l.joined {
			m.unjoin(m.channels[id], l)
		}
		for id := range l.departed {
			m.forgetDeparture(id)
		}
		for _, id := range sorted(l.users) {
			m.deleteUser(m.users[id])
			for _, t := range m.releaseAll(id) {
				m.setToken(t.id, mcspdu.TokenGrabbed, t.grabber, 0)
			}
		}
		l.attaching = 0
		l.request = partner.Request{}
	}
	// The links that an earlier round or the top has given up on are no longer in that list.
	isPartner := func(l *Link) bool { return l != nil && l.inTree() }
	for range m.attaches.Len() {
		if request := m.attaches.Pop(); !isPartner(request.from) {
			m.attaches.Push(request)
		}
	}
	m.forgetMerges(isPartner)
}

// catchUp applies the entries and delivers the data that this provider lacks.
func (m *Machine) catchUp(r *partner.Replay) *RejectError {
	p := &m.partners
	items := r.Items
	for _, e := range r.Entries {
		for len(items) > 0 && items[0].Tick() <= e.At {
			m.replayItem(items[0], &p.marks)
			items = items[1:]
		}
		if e.At > p.journal.Last {
			if err := m.replayEntry(e); err != nil {
				return err
			}
		}
	}
	for _, it := range items {
		m.replayItem(it, &p.marks)
	}
	return nil
}

func (m *Machine) replayEntry(e *partner.Entry) *RejectError {
	p := &m.partners
	for _, octets := range e.PDUs {
		pdu, err := mcspdu.Decode(mcspdu.Version3, octets)
		if err != nil {
			return fault(mcspdu.DiagnosticInvalidPEREncoding, "%v", err)
		}
		if !m.concerns(e, pdu) {
			continue
		}
		if err := m.fromAbove(pdu); err != nil {
			return err
		}
	}
	p.roster.Apply(e)
	if e.Request.Origin == p.self.ID {
		m.forgetRequests(e.Request.At)
	}
	return nil
}

// concerns reports whether a PDU of an entry would have been sent this way.
func (m *Machine) concerns(e *partner.Entry, pdu mcspdu.PDU) bool {
	switch pdu.(type) {
	case *mcspdu.AttachUserConfirm, *mcspdu.MergeChannelsConfirm, *mcspdu.MergeTokensConfirm:
		return cmp.Or(e.For, e.Request.Origin) == m.partners.self.ID
	}
	id, addressed := addressee(pdu)
	return !addressed || m.users[id] != nil
}

// ownBase returns the base, which has only strangers' parts now. The higher provider will know of
// just the joins in it.
func (m *Machine) ownBase() *partner.Base {
	p := &m.partners
	b := &partner.Base{Round: p.repair.id, From: p.self.ID}
	var others []partner.Channel
	for _, id := range sorted(m.channels) {
		c := m.channels[id]
		a := c.attributes()
		c.joinedAbove = a.Joined
		listed := partner.Channel{ID: id, Kind: c.kind, Joined: a.Joined, Manager: c.manager, Admitted: a.Admitted}
		switch {
		case c.kind == mcspdu.ChannelUserID:
			b.Channels = append(b.Channels, listed)
		case c.kind == mcspdu.ChannelPrivate || a.Joined:
			others = append(others, listed)
		default:
			m.deleteChannel(c)
		}
	}
	b.Channels = append(b.Channels, others...)
	for _, id := range sorted(m.tokens) {
		if _, giving := p.roster.Gives[id]; !giving {
			t := m.tokens[id]
			b.Tokens = append(b.Tokens, partner.Token{ID: id, Grabber: t.grabber, Inhibitors: sorted(t.inhibitors)})
		}
	}
	for _, id := range sorted(m.departed) {
		b.Departed = append(b.Departed, partner.Departure{User: id, Admitted: m.departed[id].admitted})
	}
	return b
}

// baseReceived enters a lower partner's base, and passes it up.
func (m *Machine) baseReceived(from *Link, b *partner.Base) {
	p := &m.partners
	if !p.repair.frozen || !p.repair.replayed || b.Round != p.repair.id {
		return
	}
	p.repair.rebuilding = true
	for _, c := range b.Channels {
		m.adoptFromBase(from, c)
	}
	for _, t := range b.Tokens {
		a := mcspdu.TokenAttributes{Kind: mcspdu.TokenInhibited, Token: t.ID, Inhibitors: m.usersOn(from, t.Inhibitors)}
		if m.userOn(from, t.Grabber) != nil {
			a = mcspdu.TokenAttributes{Kind: mcspdu.TokenGrabbed, Token: t.ID, Grabber: t.Grabber}
		}
		_ = m.adoptToken(a) // Only a faulty partner's can conflict.
	}
	for _, d := range b.Departed {
		if m.channels[channelID(d.User)] == nil {
			m.forgetDeparture(d.User)
			m.departed[d.User] = &departure{link: from, admitted: d.Admitted}
			from.departed.add(d.User)
		}
	}
	p.repair.rebuilding = false
	if p.repair.round != nil {
		p.repair.round.Based(b.From)
	} else {
		m.tell(partner.Note{Base: b}, m.up)
	}
}

func (m *Machine) adoptFromBase(from *Link, listed partner.Channel) {
	c := m.channels[listed.ID]
	switch {
	case listed.ID == 0 || listed.Kind > mcspdu.ChannelAssigned:
	case listed.Kind == mcspdu.ChannelUserID && !m.partners.roster.Users[userID(listed.ID)]:
	case c != nil && c.kind == mcspdu.ChannelAssigned && listed.Kind == c.kind:
		m.join(c, from) // In a merge these would be two channels.
	default:
		_ = m.adoptChannel(from, mcspdu.ChannelAttributes{ // Only a faulty partner's can conflict.
			Kind: listed.Kind, Channel: listed.ID, Joined: listed.Joined,
			Manager: listed.Manager, Admitted: m.usersOn(from, listed.Admitted),
		})
	}
}

// thaw ends the repair. Every partner has applied the Replay, and its base has come up.
func (m *Machine) thaw(id partner.RoundID) {
	p := &m.partners
	if !p.repair.frozen || !p.repair.replayed || id != p.repair.id {
		return
	}
	m.tellLower(partner.Note{Thaw: &id})
	leads := p.repair.round != nil
	p.repair.rebuilding = true
	var lost []userID
	if leads {
		m.takeTop()
		lost = m.addLostUsers()
	}
	m.restoreManagers()
	m.restoreGives()
	p.repair = repair{unreported: p.repair.unreported, absent: p.repair.absent}
	for _, l := range p.former {
		l.state = ended
		l.releaseParked()
	}
	p.former = nil
	if m.up != nil {
		m.up.releaseParked() // from when it was rejoining
	}
	m.revoke(lost, mcspdu.ReasonDomainDisconnected)
	m.commit()
	m.repeatRequests()
	m.finishProposals(func(*proposal) bool { return true })
	m.announceSelf()
	for _, l := range slices.Clone(m.below.list) {
		if l.enlisting != nil {
			m.proposeEnlist(l)
		}
	}
	m.mayResume = true
}

// takeTop makes the leader the top, if it is an orphan.
func (m *Machine) takeTop() {
	p := &m.partners
	if p.orphan == nil {
		return
	}
	m.replace(m.up)
	m.becomeTop()
	another := func(member partner.Member) bool { return member.Address != "" && member.ID != p.self.ID }
	if !slices.ContainsFunc(p.roster.Members, another) {
		p.losses++
	}
}

// addLostUsers enters the users whose providers have not returned, so that they can be detached as any are.
func (m *Machine) addLostUsers() (lost []userID) {
	nowhere := &Link{m: m, state: ended}
	for _, id := range m.partners.roster.UserList() {
		if m.channels[channelID(id)] == nil {
			m.addUser(id, nowhere)
			lost = append(lost, id)
		}
	}
	return lost
}

// restoreManagers tells the users of their private channels that came in an earlier base than they did.
func (m *Machine) restoreManagers() {
	for _, c := range m.channels {
		if manager := m.users[c.manager]; manager != nil {
			manager.privates.add(c.id)
		}
	}
}

// restoreGives puts each token that is being given in the state that this subtree would have seen.
func (m *Machine) restoreGives() {
	for _, g := range m.partners.roster.GiveList() {
		switch t := m.tokens[g.Token]; {
		case m.users[g.Recipient] != nil && g.Donor != 0:
			m.setToken(g.Token, mcspdu.TokenGiving, g.Donor, g.Recipient)
		case m.users[g.Recipient] != nil:
			m.setToken(g.Token, mcspdu.TokenGiven, 0, g.Recipient)
		case m.users[g.Donor] != nil:
			m.setToken(g.Token, mcspdu.TokenGrabbed, g.Donor, 0)
		case t != nil:
			m.deleteToken(t)
		}
	}
}
