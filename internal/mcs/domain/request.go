package domain

import (
	"cmp"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// The first partner that a request passes keeps it until the journal shows that it was decided.
// After a repair it sends the rest again, so each takes effect once.

// A request has gone up from its first partner.
type request struct {
	at  mcspdu.Tick
	pdu mcspdu.PDU
}

// sendUp sends a request, or the response to a give, towards the top.
func (m *Machine) sendUp(pdu mcspdu.PDU) {
	if !m.up.inTree() {
		m.send(m.up, pdu)
		return
	}
	p := &m.partners
	for _, piece := range m.fit(nil, pdu, mcspdu.Version3) {
		name := p.relayed
		own := name.Origin == 0
		if own {
			name = m.nameRequest(piece)
			m.keepRequest(request{name.At, piece})
		}
		if m.maySendUp(own) {
			m.tell(partner.Note{Request: &name}, m.up)
			m.up.sendControl(piece)
		}
	}
	p.relayed = partner.Request{}
}

// keepRequest keeps a request until an entry shows it. An attach is in Machine.attaches until its confirm comes.
func (m *Machine) keepRequest(r request) {
	if _, attaches := r.pdu.(*mcspdu.AttachUserRequest); !attaches {
		m.partners.requests.Push(r)
	}
}

// sendJoinUp is sendUp for a join, which has no entry. Its first partner keeps it until its confirm comes.
func (m *Machine) sendJoinUp(join *mcspdu.ChannelJoinRequest) {
	if !m.up.inTree() {
		m.send(m.up, join)
		return
	}
	u := m.users[join.Initiator]
	own := !u.link.inTree()
	if own {
		u.joins = append(u.joins, request{m.partners.tick(), join})
	}
	if m.maySendUp(own) {
		m.send(m.up, join)
	}
}

// maySendUp reports whether a request can go to the higher partner now. If not, its first partner
// sends it after the repair.
func (m *Machine) maySendUp(own bool) bool {
	waitsForThaw := own && m.partners.repair.frozen
	return m.up.carriesData() && !waitsForThaw
}

// nameRequest names a request of this provider's own.
//
// The data that its user sends next waits until it is decided. Otherwise a repair could not tell
// which came first, and might bring a private channel's data to a user who had just been expelled.
func (m *Machine) nameRequest(pdu mcspdu.PDU) partner.Request {
	p := &m.partners
	name := partner.Request{Origin: p.self.ID, At: p.tick(), FollowsAll: FollowsAllData(pdu)}
	if id, ok := requester(pdu); ok && m.users[id] != nil {
		name.User = id
		m.users[id].link.undecided = name.At
	}
	return name
}

// FollowsAllData reports whether a PDU follows the data of every priority in an island. One does that ends
// the right to send or to receive, or passes a token on. Others follow top priority alone (13.1).
func FollowsAllData(pdu mcspdu.PDU) bool {
	switch pdu.(type) {
	case *mcspdu.DisconnectProviderUltimatum, *mcspdu.RejectMCSPDUUltimatum,
		*mcspdu.DetachUserRequest, *mcspdu.DetachUserIndication, *mcspdu.PurgeChannelsIndication,
		*mcspdu.ChannelExpelRequest, *mcspdu.ChannelExpelIndication,
		*mcspdu.ChannelDisbandRequest, *mcspdu.ChannelDisbandIndication,
		*mcspdu.TokenGiveRequest, *mcspdu.TokenGiveIndication, *mcspdu.TokenReleaseRequest,
		*mcspdu.TokenGrabConfirm, *mcspdu.TokenInhibitConfirm:
		return true
	}
	return false
}

// forgetRequests drops the requests up to one that has been decided.
func (m *Machine) forgetRequests(decided mcspdu.Tick) {
	m.partners.decided = decided
	m.mayResume = true
	q := &m.partners.requests
	for q.Len() > 0 && q.At(0).at <= decided {
		q.Pop()
	}
}

// forgetJoin drops the user's oldest join of a channel, which has been answered.
func (u *user) forgetJoin(id channelID) {
	i := slices.IndexFunc(u.joins, func(r request) bool {
		join, _ := r.pdu.(*mcspdu.ChannelJoinRequest)
		return join.Channel == id
	})
	if i >= 0 {
		u.joins = slices.Delete(u.joins, i, i+1)
	}
}

// repeatRequests sends or decides, in their order, the requests that a repair has shown to be undecided.
func (m *Machine) repeatRequests() {
	q := &m.partners.requests
	all := q.PopInto(nil, q.Len())
	for _, u := range m.users {
		all = append(all, u.joins...)
		u.joins = nil
	}
	slices.SortFunc(all, func(a, b request) int { return cmp.Compare(a.at, b.at) })
	m.partners.decided = m.partners.clock // Those that go up again get new names.
	if m.belowOutside() {
		return // Its own have gone outside, and stand.
	}
	mergesAgain := m.up != nil && !m.partners.roster.Outside
	if !mergesAgain {
		m.dropRelayedMerges()
	}
	for _, r := range all {
		id, hasUser := requester(r.pdu)
		void := (hasUser && m.users[id] == nil) || (isMerge(r.pdu) && !mergesAgain)
		if !void {
			m.repeatRequest(r.pdu)
			m.commit()
		}
	}
	for _, a := range m.attaches.PopInto(nil, m.attaches.Len()) {
		a.from.attaching--
		if a.from.state != ended {
			m.attachUserRequest(a.from, &mcspdu.AttachUserRequest{})
			m.commit()
		}
	}
}

func isMerge(p mcspdu.PDU) bool {
	switch p.(type) {
	case *mcspdu.MergeChannelsRequest, *mcspdu.MergeTokensRequest:
		return true
	}
	return false
}

func (m *Machine) repeatRequest(pdu mcspdu.PDU) {
	switch p := pdu.(type) {
	case *mcspdu.TokenGiveResponse:
		m.giveResponse(p) // The repair has put the token back to before it.
	case *mcspdu.DetachUserRequest:
		valid := *p
		valid.Users = pick(p.Users, func(id userID) bool { return m.users[id] != nil })
		m.requestDetach(&valid)
	case *mcspdu.ChannelJoinRequest:
		u := m.users[p.Initiator]
		u.joining.add(p.Channel, -1)
		m.endJoins(p.Channel, 1)
		m.joinRequest(u.link, p)
	default:
		if m.up != nil {
			m.sendUp(p)
		} else if id, ok := requester(p); ok {
			_ = m.handleRequest(m.users[id].link, p) // It has passed once.
		}
	}
}

// dropRelayedMerges ends the links whose merge requests a repair has left with
// no way to be confirmed. A partner among them is none the worse, and calls again.
func (m *Machine) dropRelayedMerges() {
	var links []*Link
	m.forgetMerges(func(from *Link) bool {
		links = append(links, from)
		return true
	})
	for _, l := range links {
		m.Disconnect(l, mcspdu.ReasonProviderInitiated, &DisconnectError{
			Reason: mcspdu.ReasonProviderInitiated, Detail: "the domain lost a gateway in the middle of the merge",
		})
	}
}
