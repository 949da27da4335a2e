package simulation

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A channel is one use of a channel id: static, a user's, or private.
type channel struct {
	id       mcspdu.ChannelID
	owner    *user // of a user-id channel
	manager  *user // of a private one
	messages []*message

	invited      []mcspdu.UserID // those whom the manager has admitted, and not expelled
	everAdmitted map[mcspdu.UserID]bool
	expulsions   []expulsion
	disband      *message
	purged       bool
}

type expulsion struct {
	user mcspdu.UserID
	at   stamp
}

func (c *channel) static() bool { return c.owner == nil && c.manager == nil }

// expelled reports whether the manager asked for a user's expulsion between two times.
func (c *channel) expelled(id mcspdu.UserID, from, to stamp) bool {
	return slices.ContainsFunc(c.expulsions, func(e expulsion) bool { return e.user == id && from < e.at && e.at < to })
}

// A member is a user's part in channels.
type member struct {
	wanted      []*channel // to join once attached
	joining     map[mcspdu.ChannelID]*channel
	joined      map[mcspdu.ChannelID]*membership
	memberships []*membership // past ones too
	admissions  map[mcspdu.ChannelID]admission
}

// An admission has no channel if the user cannot tell which use of the id it is for.
type admission struct {
	channel *channel
	askedAt stamp
}

// A membership lasts from a join's confirm to a leave.
type membership struct {
	id mcspdu.ChannelID
	admission
	from, to stamp
	// known is the user's clocks at the end: what they cover had to come before it.
	known [priorities]clock
}

func newMember() member {
	return member{
		joining: map[mcspdu.ChannelID]*channel{}, joined: map[mcspdu.ChannelID]*membership{},
		admissions: map[mcspdu.ChannelID]admission{},
	}
}

func (u *user) join(c *channel) {
	if u.joined[c.id] == nil && u.joining[c.id] == nil {
		u.joining[c.id] = c
		u.expect(&mcspdu.ChannelJoinConfirm{}, int(c.id), nil)
		u.request(&mcspdu.ChannelJoinRequest{Initiator: u.id, Channel: c.id})
	}
}

// joinNew has the top assign channels, on which nothing is ever sent.
func (u *user) joinNew(count int) {
	for range count {
		u.expect(&mcspdu.ChannelJoinConfirm{}, 0, nil)
		u.request(&mcspdu.ChannelJoinRequest{Initiator: u.id})
	}
}

func (u *user) leave(c *channel) {
	if u.joined[c.id] != nil {
		u.endMembership(c.id)
		u.request(&mcspdu.ChannelLeaveRequest{Channels: []mcspdu.ChannelID{c.id}})
	}
}

func (u *user) endMembership(id mcspdu.ChannelID) {
	m := u.joined[id]
	if m == nil {
		return
	}
	delete(u.joined, id)
	m.to = u.w.stamp()
	if u.node.gateway().wasRepairing() {
		return // An answer may have come ahead of what it answers.
	}
	for p, c := range u.clocks {
		m.known[p] = slices.Clone(c)
	}
}

func (u *user) convene() {
	u.ask(&mcspdu.ChannelConveneRequest{Initiator: u.id}, &mcspdu.ChannelConveneConfirm{}, 0)
}

// manages reports whether u takes itself for the manager of c.
func (u *user) manages(c *channel) bool {
	return u.active() && c.manager == u && c.disband == nil && u.admittedTo(c)
}

func (u *user) admittedTo(c *channel) bool { return u.admissions[c.id].channel == c }

func (u *user) admit(c *channel, id mcspdu.UserID) {
	p := &mcspdu.ChannelAdmitRequest{Initiator: u.id, Channel: c.id, Users: []mcspdu.UserID{id}}
	c.invited = append(c.invited, id)
	c.everAdmitted[id] = true
	request := u.announce(p, subject{topic: admitTopic, about: int(c.id), user: id})
	request.channel = c
	u.request(p)
}

func (u *user) expel(c *channel, id mcspdu.UserID) {
	p := &mcspdu.ChannelExpelRequest{Initiator: u.id, Channel: c.id, Users: []mcspdu.UserID{id}}
	c.invited = slices.DeleteFunc(c.invited, func(other mcspdu.UserID) bool { return other == id })
	c.expulsions = append(c.expulsions, expulsion{id, u.w.stamp()})
	request := u.announce(p, subject{topic: expelTopic, about: int(c.id), user: id})
	request.channel = c
	request.excludes = true
	u.request(p)
}

func (u *user) disband(c *channel) {
	p := &mcspdu.ChannelDisbandRequest{Initiator: u.id, Channel: c.id}
	c.disband = u.recordRequest(p)
	c.disband.channel = c
	c.disband.excludes = true
	u.request(p)
}

func (u *user) channelNews(pdu mcspdu.PDU) {
	switch p := pdu.(type) {
	case *mcspdu.ChannelJoinConfirm:
		u.joinConfirmed(p)
	case *mcspdu.ChannelConveneConfirm:
		u.confirmed(p, 0)
		if p.Result == mcspdu.ResultSuccessful {
			c := &channel{id: p.Channel, manager: u, everAdmitted: map[mcspdu.UserID]bool{u.id: true}}
			u.w.privates = append(u.w.privates, c)
			u.admissions[c.id] = admission{channel: c}
			u.later(0, func() { u.join(c) })
		}
	case *mcspdu.ChannelAdmitIndication:
		if request := u.indicated(p, subject{topic: admitTopic, about: int(p.Channel), user: u.id}); request != nil {
			u.admissions[p.Channel] = admission{request.channel, request.sentAt}
			u.later(0, func() { u.join(request.channel) })
		}
	case *mcspdu.ChannelExpelIndication:
		u.indicated(p, subject{topic: expelTopic, about: int(p.Channel), user: u.id})
		u.excluded(p.Channel)
	case *mcspdu.ChannelDisbandIndication:
		// The top also disbands a channel whose manager has gone, perhaps with its request.
		if c := u.admissions[p.Channel].channel; c != nil && c.disband != nil && c.manager.reliable() {
			u.observe(c.disband)
		}
		u.excluded(p.Channel)
	case *mcspdu.PurgeChannelsIndication:
		for _, id := range p.Purge {
			if c := u.admissions[id].channel; c != nil {
				c.purged = true
			}
			u.excluded(id)
		}
	}
}

func (u *user) excluded(id mcspdu.ChannelID) {
	delete(u.admissions, id)
	u.endMembership(id)
}

func (u *user) joinConfirmed(p *mcspdu.ChannelJoinConfirm) {
	u.confirmed(p, int(p.Requested))
	c := u.joining[p.Requested]
	delete(u.joining, p.Requested)
	if c == nil || u.stopped {
		return
	}
	if p.Result != mcspdu.ResultSuccessful {
		if c.manager == nil {
			u.w.fail(unanswered, "%v may not join channel %d: %v", u, c.id, p.Result)
		}
		return
	}
	m := &membership{id: c.id, admission: admission{channel: c}, from: u.w.stamp()}
	if c.manager != nil {
		m.admission = u.admissions[c.id]
	}
	u.joined[c.id] = m
	u.memberships = append(u.memberships, m)
}
