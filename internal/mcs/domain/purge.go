package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// Purges are forwarded whole, not cut down to the ids in use here. While a give
// is being undone, a token can be in use below and absent here (Figure 12-2).

// purgeChannelsIndication handles a PurgeChannelsIndication (11.11).
func (m *Machine) purgeChannelsIndication(p *mcspdu.PurgeChannelsIndication) *RejectError {
	users, err := m.departing(p.DetachUsers)
	if err != nil {
		return err
	}
	ours := *p
	ours.DetachUsers = users
	for _, id := range p.Purge {
		if m.confirmedUser(userID(id)) != nil {
			return fault(mcspdu.DiagnosticChannelIDConflict, "lists user %d among the other channels", id)
		}
	}
	if m.merge != nil {
		ours.Purge = pick(p.Purge, func(id channelID) bool { return m.confirmedChannel(id) != nil })
	}
	m.purgeChannels(&ours)
	return nil
}

// purgeChannels announces a purge and applies it (11.11).
func (m *Machine) purgeChannels(p *mcspdu.PurgeChannelsIndication) {
	switch {
	case len(p.DetachUsers) > 0:
		m.broadcast(p, &mcspdu.DetachUserIndication{Reason: mcspdu.ReasonChannelPurged, Users: p.DetachUsers})
	case len(p.Purge) > 0:
		m.broadcast(p, nil)
	default:
		return
	}
	var lost grouping[channelID]
	for _, id := range p.Purge {
		c := m.channels[id]
		if c == nil {
			continue
		}
		links := c.joined.list
		if c.kind == mcspdu.ChannelPrivate {
			links = m.byLink(append(sorted(c.admitted), c.manager)).links
		}
		for _, l := range links {
			if l.attachment {
				lost.add(l, id)
			}
		}
		m.deleteChannel(c)
		if m.merge != nil {
			m.merge.purged.add(id)
		}
	}
	m.deleteUsers(p.DetachUsers)
	for _, l := range lost.links {
		if len(l.users) > 0 {
			m.send(l, &mcspdu.PurgeChannelsIndication{Purge: lost.ids[l]})
		}
	}
}

// purgeTokensIndication handles a PurgeTokensIndication (11.14).
func (m *Machine) purgeTokensIndication(p *mcspdu.PurgeTokensIndication) {
	ours := *p
	if m.merge != nil {
		ours.Purge = pick(p.Purge, func(id tokenID) bool { return m.confirmedToken(id) != nil })
	}
	possessors := m.purgeTokens(&ours)
	// 11.14: each provider detaches its own.
	m.revoke(pick(possessors, func(id userID) bool { return m.users[id].link.attachment }), mcspdu.ReasonTokenPurged)
}

// purgeTokens announces a purge and applies it. It returns the users of this
// subtree who possessed the tokens.
func (m *Machine) purgeTokens(p *mcspdu.PurgeTokensIndication) (possessors []userID) {
	if len(p.Purge) == 0 {
		return nil
	}
	m.broadcast(p, nil)
	var lost grouping[tokenID]
	for _, id := range p.Purge {
		t := m.tokens[id]
		if t == nil {
			continue
		}
		for _, possessor := range t.possessors() {
			if u := m.users[possessor]; u != nil {
				possessors = append(possessors, possessor)
				if u.link.attachment {
					lost.add(u.link, id)
				}
			}
		}
		m.deleteToken(t)
	}
	for _, l := range lost.links {
		m.send(l, &mcspdu.PurgeTokensIndication{Purge: lost.ids[l]})
	}
	return possessors
}
