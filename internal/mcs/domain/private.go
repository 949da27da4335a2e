package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// private returns the private channel with this id and manager, or nil.
func (m *Machine) private(id channelID, manager userID) *channel {
	if c := m.channels[id]; c != nil && c.kind == mcspdu.ChannelPrivate && c.manager == manager {
		return c
	}
	return nil
}

func (m *Machine) addPrivate(id channelID, manager userID) *channel {
	c := m.addChannel(id, mcspdu.ChannelPrivate)
	c.manager = manager
	if u := m.users[manager]; u != nil {
		u.privates.add(id)
	}
	return c
}

func (c *channel) admit(u *user) {
	if !c.admitted.has(u.id) {
		c.admitted.add(u.id)
		c.through.add(u.link, 1)
		u.privates.add(c.id)
	}
}

// expel takes u off c's list (11.31), and deletes c if no one here has a part in
// it any more.
func (m *Machine) expel(c *channel, u *user) {
	if c.admitted.has(u.id) {
		delete(c.admitted, u.id)
		c.through.add(u.link, -1)
		if c.through[u.link] == 0 {
			m.unjoin(c, u.link)
		}
	}
	if u.id != c.manager {
		delete(u.privates, c.id)
	}
	if len(c.admitted) > 0 {
		return
	}
	if manager := m.users[c.manager]; manager == nil || !manager.privates.has(c.id) {
		m.deleteChannel(c)
	} else if m.joining[c.id] > 0 || m.merge != nil {
		// The superior unjoined this subtree when it expelled the last admitted user.
		// leaveUnjoined would note that, but skips the channel during a join or a merge.
		c.joinedAbove = false
	}
}

// conveneRequest handles a ChannelConveneRequest (11.24).
func (m *Machine) conveneRequest(p *mcspdu.ChannelConveneRequest) {
	if m.up != nil {
		m.sendUp(p)
		return
	}
	confirm := &mcspdu.ChannelConveneConfirm{Initiator: p.Initiator, Channel: m.newChannelID()}
	if confirm.Channel == 0 {
		confirm.Result = mcspdu.ResultTooManyChannels
	}
	m.convene(confirm)
}

// conveneConfirm handles a ChannelConveneConfirm (11.25).
func (m *Machine) conveneConfirm(p *mcspdu.ChannelConveneConfirm) *RejectError {
	if p.Result == mcspdu.ResultSuccessful {
		if p.Channel == 0 {
			return fault(mcspdu.DiagnosticChannelIDConflict, "reports success with no channel id")
		}
		if err := m.roomFor(p.Channel, mcspdu.ChannelPrivate); err != nil {
			return err
		}
	}
	m.convene(p)
	return nil
}

func (m *Machine) convene(p *mcspdu.ChannelConveneConfirm) {
	u := m.users[p.Initiator]
	if p.Result == mcspdu.ResultSuccessful {
		m.addPrivate(p.Channel, u.id).admit(u)
	}
	m.send(u.link, p)
}

// managed checks that a request comes from its channel's manager (11.26). The
// top gets the channel to act on; any other provider forwards the request.
func (m *Machine) managed(p mcspdu.PDU, id channelID, initiator userID) *channel {
	c := m.private(id, initiator)
	if c != nil && m.up != nil {
		m.sendUp(p)
		return nil
	}
	return c
}

// indicated returns the private channel that an indication is about, or nil if
// it does not concern this subtree.
func (m *Machine) indicated(id channelID) (*channel, *RejectError) {
	c := m.confirmedChannel(id)
	if c != nil && c.kind != mcspdu.ChannelPrivate {
		return nil, fault(mcspdu.DiagnosticChannelIDConflict, "names channel %d, which is not private", id)
	}
	return c, nil
}

// disbandRequest handles a ChannelDisbandRequest (11.26).
func (m *Machine) disbandRequest(p *mcspdu.ChannelDisbandRequest) {
	if c := m.managed(p, p.Channel, p.Initiator); c != nil {
		m.disband(c, &mcspdu.ChannelDisbandIndication{Channel: c.id, Extensions: p.Extensions})
	}
}

// disbandIndication handles a ChannelDisbandIndication (11.27).
func (m *Machine) disbandIndication(p *mcspdu.ChannelDisbandIndication) *RejectError {
	c, err := m.indicated(p.Channel)
	if c != nil {
		m.disband(c, p)
	}
	return err
}

func (m *Machine) disband(c *channel, p *mcspdu.ChannelDisbandIndication) {
	m.sendToUsers(append(sorted(c.admitted), c.manager), p)
	m.deleteChannel(c)
}

// admitRequest handles a ChannelAdmitRequest (11.28).
func (m *Machine) admitRequest(p *mcspdu.ChannelAdmitRequest) {
	if c := m.managed(p, p.Channel, p.Initiator); c != nil {
		m.admitAll(c, (*mcspdu.ChannelAdmitIndication)(p))
	}
}

// admitIndication handles a ChannelAdmitIndication (11.29).
func (m *Machine) admitIndication(p *mcspdu.ChannelAdmitIndication) *RejectError {
	ours := pick(p.Users, func(id userID) bool { return m.confirmedUser(id) != nil })
	if len(ours) == 0 {
		return nil
	}
	if m.merge != nil {
		// 11.29: the channel's id may still be in use here for something else.
		m.revoke(ours, mcspdu.ReasonChannelPurged)
		return nil
	}
	c := m.private(p.Channel, p.Initiator)
	if c == nil {
		if err := m.roomFor(p.Channel, mcspdu.ChannelPrivate); err != nil {
			return err
		}
		c = m.addPrivate(p.Channel, p.Initiator)
	}
	m.admitAll(c, p)
	return nil
}

func (m *Machine) admitAll(c *channel, p *mcspdu.ChannelAdmitIndication) {
	g := m.byLink(pick(p.Users, func(id userID) bool { return m.users[id] != nil }))
	for _, l := range g.links {
		part := *p
		part.Users = g.ids[l]
		for _, id := range part.Users {
			c.admit(m.users[id])
		}
		m.send(l, &part)
	}
}

// expelRequest handles a ChannelExpelRequest (11.30).
func (m *Machine) expelRequest(p *mcspdu.ChannelExpelRequest) {
	if c := m.managed(p, p.Channel, p.Initiator); c != nil {
		m.expelAll(c, &mcspdu.ChannelExpelIndication{Channel: c.id, Users: p.Users, Extensions: p.Extensions})
	}
}

// expelIndication handles a ChannelExpelIndication (11.31).
func (m *Machine) expelIndication(p *mcspdu.ChannelExpelIndication) *RejectError {
	c, err := m.indicated(p.Channel)
	if c != nil {
		m.expelAll(c, p)
	}
	return err
}

func (m *Machine) expelAll(c *channel, p *mcspdu.ChannelExpelIndication) {
	g := m.byLink(pick(p.Users, c.admitted.has))
	for _, l := range g.links {
		part := *p
		part.Users = g.ids[l]
		for _, id := range part.Users {
			m.expel(c, m.users[id])
		}
		m.send(l, &part)
	}
}
