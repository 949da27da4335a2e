package simulation

import (
	"cmp"
	"math"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

const forever = stamp(math.MaxInt32)

// reliable reports whether all that u has sent so far reaches the top.
func (u *user) reliable() bool { return !u.cutOff && !u.unsettled }

// mayBeRefused reports whether a provider on a plain tree could rightly discard m.
func (m *message) mayBeRefused(r route) bool {
	from := m.sender
	// 11.19: a detach overtakes lower priorities, whose data is void once the id has a new user.
	trails := from.departedAt != 0 && m.priority != mcspdu.PriorityTop && !r.inIslands(m.uniform)
	switch c := m.channel; {
	case from.unsettled, trails && from.w.idsMayRepeat():
		return true
	case c.static():
		return false
	case m.sentAt < from.settledAt:
		return true // On its way up, the id may have meant a channel that was being purged.
	case c.owner != nil:
		return c.owner.unsettled
	default:
		return m.uninvited || c.purged || !c.manager.reliable() || c.expelled(from.id, 0, forever)
	}
}

// threatened reports whether the top may have ended a membership before its user knew.
// Top-priority data is in sequence with that news, and the other priorities are not.
func (ms *membership) threatened(u *user) bool {
	c := ms.channel
	if c.manager == nil {
		return false
	}
	end := cmp.Or(ms.to, forever)
	disbanded := c.disband != nil && c.disband.sentAt < end
	parted := u.w.returning && u.node.gateway().mayPartFrom(c.manager.node.gateway())
	return disbanded || parted || c.manager.departedAt.before(end) || c.expelled(u.id, ms.askedAt, end)
}

// checkLoss fails unless u got all that it was owed while it was joined: what was sent
// after the join was confirmed, and before anything that u had seen when it left. Where
// the confirm keeps its order with the data, no stream may have a gap either.
func (u *user) checkLoss(ms *membership, routes []route) {
	w := u.w
	threatened := ms.threatened(u)
	begun := map[stream]bool{}
	missed := map[stream]*message{}
	lastGot := map[stream]stamp{}
	for _, m := range ms.channel.messages {
		r := routes[m.sender.index]
		top := m.priority == mcspdu.PriorityTop
		exempt := m.unreliable || (m.sender == u && !m.uniform) || (threatened && !top)
		if exempt || m.mayBeRefused(r) {
			continue
		}
		key := m.stream()
		if at := u.got(m); at != 0 {
			during := ms.from < at && at < cmp.Or(ms.to, forever)
			if during && missed[key] != nil && u.toldBetween(m.sender, lastGot[key], at) && w.returning {
				delete(missed, key) // They were apart meanwhile, and it knows.
			}
			lastGot[key] = m.sentAt // On a terminal's connection, the news of a detach may overtake it.
			if during && missed[key] != nil {
				w.fail(gap, "%v got %v, but never %v, though it had begun to get that stream", u, m, missed[key])
			}
			if during && (top || r.inIslands(m.uniform)) {
				begun[key] = true
			}
			continue
		}
		if begun[key] && missed[key] == nil {
			missed[key] = m
		}
		owed := begun[key] || (ms.from < m.sentAt && r.openAt(m.sentAt))
		switch {
		case !owed || m.sender.cutOff || u.wasApartFor(m, lastGot[key]):
		case ms.to == 0 && !threatened:
			w.fail(lost, "%v never got %v", u, m)
		case ms.known[m.priority].covers(m):
			w.fail(skipped, "%v never got %v, but got what followed it while it was joined", u, m)
		}
	}
}

// checkToldOfDepartures fails unless u was told of each user who left its domain.
func (u *user) checkToldOfDepartures(routes []route) {
	for _, other := range u.w.users {
		left := other.departedAt
		known := other.attachedAt.before(left) && !other.unsettled && u.attachedAt.before(left)
		if there := other.node.gateway(); u.w.returning && (there.diedWith(other) || there.mayPartFrom(u.node.gateway())) {
			known = known && u.gotDataFrom(other) // They may never have met.
		}
		if known && routes[other.index].mergedAt(left) && !u.toldBetween(other, other.createdAt, forever) {
			u.w.fail(silentGap, "%v was never told that %v has gone", u, other)
		}
	}
}

func (u *user) checkDeliveries() {
	routes := make([]route, len(u.w.users))
	for i, from := range u.w.users {
		routes[i] = routeBetween(from.node, u.node)
	}
	for _, ms := range u.memberships {
		if ms.channel != nil {
			u.checkLoss(ms, routes)
		}
	}
	if u.active() {
		u.checkToldOfDepartures(routes)
	}
}
