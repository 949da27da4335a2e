package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// The highest partner may have a plain connection to a provider outside, such as a conference server.
// It then keeps the journal of what comes down from there, stamps that data as its first partner,
// and leads every repair. The provider outside sees nothing of that but a pause.

// belowOutside reports whether this provider's higher one is no partner.
func (m *Machine) belowOutside() bool { return m.up != nil && m.up.role == stranger }

// A join is one user's request for a channel.
type join struct {
	user    userID
	channel channelID
}

// abandonRequests is for a repair. It lets the attaches, joins and merges of lower partners that
// are on their way outside come to nothing. The repair cannot wait for their confirms, which may lie
// behind data that waits for the repair. So their first partners ask again, or give the merge up.
func (m *Machine) abandonRequests() {
	p := &m.partners
	nowhere := &Link{m: m, state: ended}
	for i := range m.attaches.Len() {
		if request := m.attaches.At(i); request.from.inTree() {
			*request = attach{from: nowhere}
		}
	}
	abandonMerges(&m.channelMerges, nowhere)
	abandonMerges(&m.tokenMerges, nowhere)
	for _, u := range m.users {
		if !u.link.inTree() {
			continue
		}
		for id, n := range u.joining {
			p.abandoned.add(join{u.id, id}, n)
		}
		u.joining = nil // Machine.joining goes on counting them.
	}
}

func abandonMerges[A any, ID comparable](q *ring.Queue[*mergeRequest[A, ID]], nowhere *Link) {
	for i := range q.Len() {
		r := *q.At(i)
		if r.relay != nil && r.relay.from.inTree() {
			r.relay.from.merging = 0
			r.relay.from = nowhere
			r.relay.origin = 0
		}
	}
}

// linkForConfirm counts a join as answered, and returns the link that its confirm is for.
func (m *Machine) linkForConfirm(u *user, id channelID) *Link {
	if abandoned := &m.partners.abandoned; (*abandoned)[join{u.id, id}] > 0 {
		abandoned.add(join{u.id, id}, -1)
		m.endJoins(id, 1)
		return &Link{m: m, state: ended}
	}
	u.forgetJoin(id)
	if u.joining[id] > 0 {
		u.joining.add(id, -1)
		m.endJoins(id, 1)
	}
	return u.link
}

// forgetAbandoned drops the abandoned joins of users who have detached.
func (m *Machine) forgetAbandoned(users []userID) {
	for j, n := range m.partners.abandoned {
		if slices.Contains(users, j.user) {
			delete(m.partners.abandoned, j)
			m.endJoins(j.channel, n)
		}
	}
}

// recordOrigin notes whose request the provider outside has confirmed.
func (m *Machine) recordOrigin(origin partner.ID) {
	if m.records() {
		m.partners.entry.For = origin
	}
}

// noteSentOutside records that uniform data has left to be ordered.
func (m *Machine) noteSentOutside(s partner.Stream, last mcspdu.Stamp) {
	if m.belowOutside() {
		m.partners.store.Settle(partner.Mark{Stream: s, At: last.Sent})
	}
}

// owesOutside reports whether a PDU of a Replay, which has not been here, is for the provider outside too.
func (m *Machine) owesOutside(d *mcspdu.Data) bool {
	forOwnUser := !d.Uniform && m.partners.roster.Users[userID(d.Channel)]
	return m.belowOutside() && !forOwnUser
}
