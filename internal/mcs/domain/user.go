package domain

import (
	"math"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// A user is attached somewhere in this provider's subtree.
type user struct {
	id   userID
	link *Link // leads to the user; may have ended
	// revoked is set once this provider has asked for the user's detach. The user
	// can do nothing more, but stays in the base until the indication (11.19).
	revoked bool
	// leaving is set once its own detach has gone up. Requests that followed it
	// could be taken for those of the id's next user.
	leaving  bool
	privates set[channelID]   // managed or admitted to
	joining  tally[channelID] // its share of Machine.joining
	inDoubt  bool             // see partner.KeyInDoubt
	joins    []request        // those of them that this provider is the first partner of
}

// A departure keeps a detached user's data valid. Lower priorities travel on
// other transport connections, so the detach may have overtaken it (11.19).
type departure struct {
	link     *Link
	admitted map[channelID]userID // private channels, with their managers
}

// An attach is an AttachUserRequest that has gone up.
type attach struct {
	from   *Link
	origin partner.ID // if it came from a partner
}

// userOn returns the user if it may act from the link.
func (m *Machine) userOn(l *Link, id userID) *user {
	if u := m.users[id]; u != nil && u.link == l && !u.revoked {
		return u
	}
	return nil
}

func (m *Machine) mayRequest(l *Link, id userID) bool {
	u := m.userOn(l, id)
	return u != nil && !u.leaving
}

// confirmedUser returns the user that the higher provider means by id.
func (m *Machine) confirmedUser(id userID) *user {
	if m.confirmedChannel(channelID(id)) == nil {
		return nil
	}
	return m.users[id]
}

func (m *Machine) addUser(id userID, l *Link) {
	m.addChannel(channelID(id), mcspdu.ChannelUserID)
	m.users[id] = &user{id: id, link: l}
	l.users.add(id)
	m.recordAttach(id)
}

// attachUserRequest handles an AttachUserRequest (11.17). Each empty case refuses it.
func (m *Machine) attachUserRequest(from *Link, p *mcspdu.AttachUserRequest) {
	confirm := &mcspdu.AttachUserConfirm{Result: mcspdu.ResultTooManyUsers}
	// More than any top could grant, or than one link may ask for. A partner has checked that already.
	tooMany := m.attaches.Len() > math.MaxUint16 || from.attaching >= m.cfg.maxPending()
	switch {
	case from.attachment && len(from.users)+from.attaching > 0:
	case tooMany && from.role != partnered:
	case m.up != nil:
		from.attaching++
		m.attaches.Push(attach{from, m.partners.relayed.Origin})
		m.sendUp(p)
		return
	case len(m.users) >= m.params.MaxUserIDs:
	default:
		if id := userID(m.newChannelID()); id != 0 {
			m.addUser(id, from)
			confirm.Result = mcspdu.ResultSuccessful
			confirm.Initiator = id
		} else if len(m.channels) >= m.params.MaxChannelIDs {
			confirm.Result = mcspdu.ResultTooManyChannels
		}
	}
	m.send(from, confirm)
}

// attachUserConfirm handles an AttachUserConfirm (11.18), which answers the oldest
// request.
func (m *Machine) attachUserConfirm(p *mcspdu.AttachUserConfirm) *RejectError {
	if m.attaches.Len() == 0 {
		return fault(mcspdu.DiagnosticUnrequestedConfirm, "answers no request")
	}
	request := m.attaches.Pop()
	m.recordOrigin(request.origin)
	to := request.from
	to.attaching--
	if p.Result == mcspdu.ResultSuccessful {
		if p.Initiator < mcspdu.MinDynamicID {
			return fault(mcspdu.DiagnosticNotUserIDChannel, "reports success with no user id")
		}
		if err := m.roomFor(channelID(p.Initiator), mcspdu.ChannelUserID); err != nil {
			return err
		}
		m.addUser(p.Initiator, to)
		if to.state == ended {
			m.revoke([]userID{p.Initiator}, mcspdu.ReasonDomainDisconnected)
		}
	}
	m.send(to, p)
	return nil
}

// detachUserRequest handles a DetachUserRequest (11.19).
func (m *Machine) detachUserRequest(from *Link, p *mcspdu.DetachUserRequest) {
	valid := *p
	valid.Users = pick(p.Users, func(id userID) bool { return m.mayRequest(from, id) })
	for _, id := range valid.Users {
		m.users[id].leaving = true
	}
	m.requestDetach(&valid)
}

// revoke detaches users on this provider's initiative.
func (m *Machine) revoke(ids []userID, r mcspdu.Reason) {
	ids = pick(ids, func(id userID) bool { return m.users[id] != nil && !m.users[id].revoked })
	for _, id := range ids {
		m.users[id].revoked = true
	}
	ids = slices.DeleteFunc(ids, func(id userID) bool { return m.users[id].leaving })
	m.requestDetach(&mcspdu.DetachUserRequest{Reason: r, Users: ids})
}

func (m *Machine) requestDetach(p *mcspdu.DetachUserRequest) {
	switch {
	case len(p.Users) == 0:
	case m.up != nil:
		m.sendUp(p)
	default:
		m.detach((*mcspdu.DetachUserIndication)(p))
	}
}

// detachUserIndication handles a DetachUserIndication (11.20).
func (m *Machine) detachUserIndication(p *mcspdu.DetachUserIndication) *RejectError {
	users, err := m.departing(p.Users)
	if err != nil || len(users) == 0 {
		return err
	}
	ours := *p
	ours.Users = users
	m.detach(&ours)
	return nil
}

// departing checks the user ids that an indication deletes. 10.2: during a merge
// only the confirmed ones count, since the rest mean something else above.
func (m *Machine) departing(ids []userID) ([]userID, *RejectError) {
	for _, id := range ids {
		c := m.confirmedChannel(channelID(id))
		otherChannel := c != nil && c.kind != mcspdu.ChannelUserID
		if id < mcspdu.MinDynamicID || otherChannel {
			return nil, fault(mcspdu.DiagnosticNotUserIDChannel, "names %d, which is not a user", id)
		}
	}
	if m.merge != nil {
		ids = pick(ids, func(id userID) bool { return m.confirmedUser(id) != nil })
	}
	return ids, nil
}

// detach announces a detach and applies it (11.20).
func (m *Machine) detach(p *mcspdu.DetachUserIndication) {
	m.broadcast(p, p)
	if p.Reason != mcspdu.ReasonChannelPurged && p.Reason != mcspdu.ReasonTokenPurged {
		for _, id := range p.Users {
			m.rememberDeparture(id)
		}
	}
	m.deleteUsers(p.Users)
}

func (m *Machine) rememberDeparture(id userID) {
	u := m.users[id]
	if u == nil || u.revoked {
		return
	}
	d := &departure{link: u.link}
	for cid := range u.privates {
		if c := m.channels[cid]; c.admitted.has(id) {
			if d.admitted == nil {
				d.admitted = map[channelID]userID{}
			}
			d.admitted[cid] = c.manager
		}
	}
	m.departed[id] = d
	u.link.departed.add(id)
}

func (m *Machine) forgetDeparture(id userID) {
	if d := m.departed[id]; d != nil {
		delete(d.link.departed, id)
		delete(m.departed, id)
	}
}

// deleteUsers takes users out of the base, with their channels and tokens. The ids may
// include users of other subtrees, who can be the donors of tokens here.
func (m *Machine) deleteUsers(ids []userID) {
	m.forgetUnfinished(ids)
	m.forgetAbandoned(ids)
	var orphans []*channel
	var ungivable []*token
	for _, id := range ids {
		if u := m.users[id]; u != nil {
			orphans = append(orphans, m.deleteUser(u)...)
		}
		ungivable = append(ungivable, m.releaseAll(id)...)
	}
	orphans = pick(orphans, func(c *channel) bool { return m.channels[c.id] == c })
	var purge []channelID
	for _, c := range orphans {
		if m.up == nil {
			m.disband(c, &mcspdu.ChannelDisbandIndication{Channel: c.id})
		} else if c.unconfirmed {
			// No top knows of this channel, so none will disband it.
			purge = append(purge, c.id)
		}
	}
	m.purgeChannels(&mcspdu.PurgeChannelsIndication{Purge: purge})
	if m.up == nil {
		m.returnUngivable(ungivable)
	}
}

// deleteUser returns the private channels that u managed.
func (m *Machine) deleteUser(u *user) (orphans []*channel) {
	for id, n := range u.joining {
		m.endJoins(id, n)
	}
	if u.link.attachment {
		for id := range u.link.joined {
			m.unjoin(m.channels[id], u.link)
		}
	}
	m.recordDetach(u.id)
	delete(m.users, u.id)
	delete(u.link.users, u.id)
	for _, id := range sorted(u.privates) {
		c := m.channels[id]
		if c.manager == u.id {
			orphans = append(orphans, c)
		}
		m.expel(c, u)
	}
	m.deleteChannel(m.channels[channelID(u.id)])
	return orphans
}
