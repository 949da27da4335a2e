package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// A channel is in use somewhere in this provider's subtree (12.2).
type channel struct {
	id          channelID
	kind        mcspdu.ChannelKind
	joined      linkSet
	joinedAbove bool // the superior sends the channel's data here
	unconfirmed bool // a merge has yet to settle it, so the superior may use the id for another

	// For a private channel:
	manager  userID       // need not be in this subtree
	admitted set[userID]  // those in this subtree
	through  tally[*Link] // how many of them each link leads to
}

func (c *channel) attributes() mcspdu.ChannelAttributes {
	return mcspdu.ChannelAttributes{
		Kind: c.kind, Channel: c.id, Joined: len(c.joined.list) > 0,
		Manager: c.manager, Admitted: sorted(c.admitted),
	}
}

// admission says whether a user may join (11.21).
func (c *channel) admission(id userID) mcspdu.Result {
	switch {
	case c.kind == mcspdu.ChannelUserID && userID(c.id) != id:
		return mcspdu.ResultOtherUserID
	case c.kind == mcspdu.ChannelPrivate && !c.admitted.has(id):
		return mcspdu.ResultNotAdmitted
	}
	return mcspdu.ResultSuccessful
}

// public reports whether c exists only while it is joined.
func (c *channel) public() bool {
	return c.kind == mcspdu.ChannelStatic || c.kind == mcspdu.ChannelAssigned
}

// publicKind is the kind of a channel that is known only by being joined.
func publicKind(id channelID) mcspdu.ChannelKind {
	if id <= mcspdu.MaxStaticID {
		return mcspdu.ChannelStatic
	}
	return mcspdu.ChannelAssigned
}

// MayHaveGroup reports whether everyone may hear a channel, so that it can be
// given a multicast group (A.5.1): it is static, or known here as assigned.
func (m *Machine) MayHaveGroup(id mcspdu.ChannelID) bool {
	c := m.channels[id]
	static := id != 0 && id <= mcspdu.MaxStaticID
	knownPublic := c != nil && c.public()
	return static || knownPublic
}

// IsPrivate reports whether a channel is known here as a private one.
func (m *Machine) IsPrivate(id mcspdu.ChannelID) bool {
	c := m.channels[id]
	return c != nil && c.kind == mcspdu.ChannelPrivate
}

// confirmedChannel returns the channel that the higher provider means by id.
func (m *Machine) confirmedChannel(id channelID) *channel {
	if c := m.channels[id]; c != nil && !c.unconfirmed {
		return c
	}
	return nil
}

// roomFor says why the base cannot take a new channel. A subordinate's base is
// part of the top's, so if a subordinate has no room, its superior is at fault.
func (m *Machine) roomFor(id channelID, kind mcspdu.ChannelKind) *RejectError {
	switch {
	case m.channels[id] != nil:
		return fault(mcspdu.DiagnosticChannelIDConflict, "names channel %d, which has another use", id)
	case kind == mcspdu.ChannelUserID && len(m.users) >= m.params.MaxUserIDs:
		return fault(mcspdu.DiagnosticTooManyUsers, "exceeds maxUserIds (%d)", m.params.MaxUserIDs)
	case len(m.channels) >= m.params.MaxChannelIDs:
		return fault(mcspdu.DiagnosticTooManyChannels, "exceeds maxChannelIds (%d)", m.params.MaxChannelIDs)
	}
	return nil
}

func (m *Machine) addChannel(id channelID, kind mcspdu.ChannelKind) *channel {
	m.forgetDeparture(userID(id))
	c := &channel{id: id, kind: kind}
	m.channels[id] = c
	return c
}

func (m *Machine) deleteChannel(c *channel) {
	for _, l := range c.joined.list {
		delete(l.joined, c.id)
	}
	for id := range c.admitted {
		delete(m.users[id].privates, c.id)
	}
	if manager := m.users[c.manager]; manager != nil {
		delete(manager.privates, c.id)
	}
	delete(m.channels, c.id)
	delete(m.unjoined, c.id)
	m.ids.free(c.id)
}

// join routes c's data to l. 11.22: if l has ended, c may have to be left again.
func (m *Machine) join(c *channel, l *Link) {
	c.joinedAbove = true
	if l.state == ended {
		m.unjoined.add(c.id)
		return
	}
	m.tellJoined(c, l)
	c.joined.add(l)
	l.joined.add(c.id)
}

func (m *Machine) unjoin(c *channel, l *Link) {
	if l.joined.has(c.id) {
		l.noteGap(c.id)
	}
	c.joined.remove(l)
	delete(l.joined, c.id)
	if len(c.joined.list) == 0 {
		m.unjoined.add(c.id)
	}
}

// endJoins notes that n joins of a channel are no longer on their way up.
func (m *Machine) endJoins(id channelID, n int) {
	m.joining.add(id, -n)
	m.unjoined.add(id)
}

// leaveUnjoined leaves the channels that no one below wants (11.23).
//
// A channel is kept while a join for it is on its way up. Otherwise the superior
// would get the join and then the leave, and stop sending the channel's data, while
// the join's confirm told a user here that it had joined.
func (m *Machine) leaveUnjoined() {
	if len(m.unjoined) == 0 || m.merge != nil || m.partners.repair.incomplete {
		return
	}
	var leave []channelID
	for _, id := range sorted(m.unjoined) {
		c := m.channels[id]
		if c == nil || len(c.joined.list) > 0 || m.joining[id] > 0 {
			continue
		}
		if c.joinedAbove {
			c.joinedAbove = false
			leave = append(leave, id)
		}
		if c.public() {
			m.deleteChannel(c)
		}
	}
	m.unjoined = nil
	if m.up != nil && len(leave) > 0 {
		m.send(m.up, &mcspdu.ChannelLeaveRequest{Channels: leave})
	}
}

// leaveRequest handles a ChannelLeaveRequest (11.23). leaveUnjoined passes it on.
func (m *Machine) leaveRequest(from *Link, p *mcspdu.ChannelLeaveRequest) {
	for _, id := range p.Channels {
		if from.joined.has(id) {
			m.unjoin(m.channels[id], from)
		}
	}
}

// joinRequest handles a ChannelJoinRequest (11.21). It goes up only if this provider
// is not yet joined to the channel.
func (m *Machine) joinRequest(from *Link, p *mcspdu.ChannelJoinRequest) {
	c := m.channels[p.Channel]
	result := mcspdu.ResultSuccessful
	if c != nil {
		result = c.admission(p.Initiator)
	}
	if result == mcspdu.ResultSuccessful && m.up != nil && (c == nil || !c.joinedAbove) {
		m.joining.add(p.Channel, 1)
		m.users[p.Initiator].joining.add(p.Channel, 1)
		m.sendJoinUp(p)
		return
	}
	if c == nil {
		c, result = m.createPublic(p.Channel)
	}
	confirm := &mcspdu.ChannelJoinConfirm{Result: result, Initiator: p.Initiator, Requested: p.Channel}
	if result == mcspdu.ResultSuccessful {
		m.join(c, from)
		confirm.Channel = c.id
	}
	m.send(from, confirm)
}

// createPublic serves the top's join of a channel that is not in use.
func (m *Machine) createPublic(id channelID) (*channel, mcspdu.Result) {
	if id > mcspdu.MaxStaticID {
		return nil, mcspdu.ResultNoSuchChannel
	}
	if id == 0 {
		id = m.newChannelID()
	}
	if id == 0 || len(m.channels) >= m.params.MaxChannelIDs {
		return nil, mcspdu.ResultTooManyChannels
	}
	return m.addChannel(id, publicKind(id)), mcspdu.ResultSuccessful
}

// joinConfirm handles a ChannelJoinConfirm (11.22).
func (m *Machine) joinConfirm(p *mcspdu.ChannelJoinConfirm) *RejectError {
	u := m.users[p.Initiator]
	to := m.linkForConfirm(u, p.Requested)
	if p.Result == mcspdu.ResultSuccessful {
		c := m.channels[p.Channel]
		switch {
		case p.Channel == 0:
			return fault(mcspdu.DiagnosticChannelIDConflict, "reports success with no channel id")
		case c == nil:
			if err := m.roomFor(p.Channel, publicKind(p.Channel)); err != nil {
				return err
			}
			c = m.addChannel(p.Channel, publicKind(p.Channel))
		case c.admission(u.id) != mcspdu.ResultSuccessful:
			return fault(mcspdu.DiagnosticChannelIDConflict, "joins user %d to channel %d, which is closed to it", u.id, c.id)
		}
		m.join(c, to)
	}
	m.send(to, p)
	return nil
}
