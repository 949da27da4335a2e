package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// This file is the former top's side of a merge (13.5).

// allVersions sizes merge requests, so that no provider above has to split one.
var allVersions = []mcspdu.Version{mcspdu.Version1, mcspdu.Version2, mcspdu.Version3}

// A merge offers the base in stages, each after the last confirm of the one
// before.
type stage uint8

const (
	stageUsers stage = iota
	stageTokens
	stageChannels
	stageLast
)

type merger struct {
	next stage
	// Users that did not fit their channel's or token's first request. 11.9,
	// 11.12: they follow once that has been accepted.
	admitted   map[channelID][]userID
	inhibitors map[tokenID][]userID
	// purged are the ids that mean something new after the merge. Data that was
	// postponed for them must not reach their new users.
	purged set[channelID]
	// enlisting says that the last stage between candidates has begun.
	enlisting bool
}

// startMerge begins to offer the base to the new higher provider (13.5).
func (m *Machine) startMerge() {
	m.merge = &merger{admitted: map[channelID][]userID{}, inhibitors: map[tokenID][]userID{}}
	for _, c := range m.channels {
		c.unconfirmed = true
	}
	for _, t := range m.tokens {
		t.unconfirmed = true
	}
	m.advanceMerge()
}

// advanceMerge starts the next stage once no request is unanswered.
func (m *Machine) advanceMerge() {
	for m.merge != nil && !m.merge.enlisting && m.channelMerges.Len()+m.tokenMerges.Len() == 0 {
		s := m.merge.next
		m.merge.next++
		switch s {
		case stageUsers, stageChannels:
			m.offerChannels(s == stageUsers)
		case stageTokens:
			m.offerTokens()
		case stageLast:
			if m.up.role == candidate {
				m.sendEnlist()
			} else {
				m.finishMerge()
			}
		}
	}
}

// firstUsers splits off as many users as one request can always list: in BER an
// id takes 5 octets, and all else in the request less than 64.
func (m *Machine) firstUsers(ids []userID) (first, rest []userID) {
	n := min(len(ids), (m.params.MaxMCSPDUSize-64)/5)
	return ids[:n], ids[n:]
}

// offerChannels sends MergeChannelsRequests (11.9) for the user ids, or for all other
// channels.
func (m *Machine) offerChannels(users bool) {
	var offer []mcspdu.ChannelAttributes
	for _, id := range sorted(m.channels) {
		c := m.channels[id]
		if (c.kind == mcspdu.ChannelUserID) != users {
			continue
		}
		a := c.attributes()
		if c.public() && !a.Joined {
			m.deleteChannel(c)
			continue
		}
		c.joinedAbove = a.Joined
		first, rest := m.firstUsers(a.Admitted)
		a.Admitted = first
		if len(rest) > 0 {
			m.merge.admitted[id] = rest
		}
		offer = append(offer, a)
	}
	m.sendChannelOffer(offer)
}

func (m *Machine) sendChannelOffer(offer []mcspdu.ChannelAttributes) {
	if len(offer) > 0 {
		m.sendChannelMerge(nil, m.fit(nil, &mcspdu.MergeChannelsRequest{Merge: offer}, allVersions...))
	}
}

// offerTokens sends MergeTokensRequests (11.12) for all tokens.
func (m *Machine) offerTokens() {
	var offer []mcspdu.TokenAttributes
	for _, id := range sorted(m.tokens) {
		a := m.tokens[id].attributes()
		first, rest := m.firstUsers(a.Inhibitors)
		a.Inhibitors = first
		if len(rest) > 0 {
			m.merge.inhibitors[id] = rest
		}
		offer = append(offer, a)
	}
	m.sendTokenOffer(offer)
}

func (m *Machine) sendTokenOffer(offer []mcspdu.TokenAttributes) {
	if len(offer) > 0 {
		m.sendTokenMerge(nil, m.fit(nil, &mcspdu.MergeTokensRequest{Merge: offer}, allVersions...))
	}
}

// channelsMerged takes the answer to one of this provider's own requests (11.10).
func (m *Machine) channelsMerged(p *mcspdu.MergeChannelsConfirm) {
	var more []mcspdu.ChannelAttributes
	for _, a := range p.Merge {
		c := m.channels[a.Channel]
		if c == nil {
			if a.Kind == mcspdu.ChannelPrivate {
				// Purged here while more of its users were on their way up.
				m.sendUp(&mcspdu.ChannelDisbandRequest{Initiator: a.Manager, Channel: a.Channel})
			}
			continue
		}
		c.unconfirmed = false
		if rest := m.merge.admitted[c.id]; rest != nil {
			delete(m.merge.admitted, c.id)
			next := c.attributes()
			next.Admitted = pick(rest, c.admitted.has)
			c.joinedAbove = c.joinedAbove || next.Joined
			more = append(more, next)
		}
	}
	purge := &mcspdu.PurgeChannelsIndication{}
	for _, id := range p.Purge {
		m.merge.purged.add(id)
		if m.users[userID(id)] != nil {
			purge.DetachUsers = append(purge.DetachUsers, userID(id))
		} else if m.channels[id] != nil {
			purge.Purge = append(purge.Purge, id)
		}
	}
	m.purgeChannels(purge)
	m.sendChannelOffer(more)
	m.advanceMerge()
}

// tokensMerged takes the answer to one of this provider's own requests (11.13).
func (m *Machine) tokensMerged(p *mcspdu.MergeTokensConfirm) {
	var more []mcspdu.TokenAttributes
	for _, a := range p.Merge {
		t := m.tokens[a.Token]
		if t == nil {
			continue
		}
		t.unconfirmed = false
		if rest := pick(m.merge.inhibitors[t.id], t.inhibitors.has); len(rest) > 0 {
			more = append(more, mcspdu.TokenAttributes{Kind: mcspdu.TokenInhibited, Token: t.id, Inhibitors: rest})
		}
		delete(m.merge.inhibitors, t.id)
	}
	// All possessors are detached from here, so that a subordinate that overlooks the
	// purge cannot leave the domain with a second grabber.
	possessors := m.purgeTokens(&mcspdu.PurgeTokensIndication{Purge: p.Purge})
	m.revoke(possessors, mcspdu.ReasonTokenPurged)
	m.sendTokenOffer(more)
	m.advanceMerge()
}

// finishMerge lets the postponed input go on.
func (m *Machine) finishMerge() {
	purged := m.merge.purged
	m.merge = nil
	for i := range m.postponed {
		if in := &m.postponed[i]; in.data != nil {
			in.data = slices.DeleteFunc(in.data, func(d mcspdu.Data) bool { return purged.has(d.Channel) })
		}
	}
	m.mayResume = true
	m.announceSelf()
}
