package simulation

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

// longestPause stays well below the stall timeout, so every reader counts as healthy.
const longestPause = 2 * time.Second

func sendBurst(u *user, _ *node) {
	drafts := u.pickDrafts(maxSegment)
	u.send(1+u.w.Rand.IntN(40)/(1+drafts[0].extraSegments), drafts...)
}

func sendSlowly(u *user, _ *node) {
	r := u.w.Rand
	u.trickle(2+r.IntN(15), upTo(r, 50*time.Millisecond), u.pickDrafts(3000)...)
}

// converse has some users answer what they get next, which chains the senders together.
func converse(u *user, _ *node) {
	opening := u.pickDrafts(3000)
	for range 3 {
		peer := u.pickPeer()
		answer := peer.pickDrafts(200)[0]
		answer.priority = opening[0].priority
		peer.answerWith(4, answer)
	}
	u.trickle(4, upTo(u.w.Rand, 30*time.Millisecond), opening...)
}

// answerWith sends a message for each of the next count that come at its priority.
func (u *user) answerWith(count int, answer draft) {
	u.onData = func(m *message) {
		if m.priority == answer.priority && m.sender != u && count > 0 {
			count--
			u.later(0, func() { u.send(1, answer) })
		}
	}
}

// raceMembership puts a change of membership hard on the heels of a burst that a gateway
// has just stopped hearing. Left to chance, the three seldom meet.
func raceMembership(u *user, n *node) {
	w := u.w
	drafts := u.pickDrafts(3000)
	c := drafts[0].channel
	pause := func() { w.Run(upTo(w.Rand, 3*time.Millisecond)) }
	u.send(5, drafts...)
	w.Run(100 * time.Millisecond) // for the flows to reach multicast
	before := n.host.Faults
	n.setFaults(simlan.Faults{Loss: 1})
	u.send(5, drafts...)
	pause()
	if peer := u.pickPeer(); oneIn(w.Rand, 6) && u.active() {
		u.detach()
	} else if peer.active() && peer.joined[c.id] != nil {
		peer.leave(c)
		pause()
		u.send(2, drafts...)
		peer.later(0, func() { peer.join(c) })
	}
	n.setFaults(before)
	pause()
	u.send(5, drafts...)
}

func joinOrLeave(u *user, _ *node) {
	c := u.pickChannel()
	if c.owner != nil {
		c = u.own
	}
	if u.joined[c.id] != nil {
		u.leave(c)
	} else {
		u.join(c)
	}
}

// managePrivate convenes a channel or changes who is in one, with data on either side.
func managePrivate(u *user, _ *node) {
	w := u.w
	live := slices.DeleteFunc(slices.Clone(w.privates), func(c *channel) bool { return !c.manager.manages(c) })
	if len(live) == 0 || oneIn(w.Rand, 10) {
		u.convene()
		return
	}
	c := pick(w.Rand, live...)
	manager := c.manager
	before := manager.pickDrafts(1500)
	manager.send(w.Rand.IntN(4), before...)
	switch {
	case len(c.invited) < 2 || oneIn(w.Rand, 4):
		for range 3 {
			if peer := manager.pickPeer(); peer.id != manager.id && !slices.Contains(c.invited, peer.id) {
				manager.admit(c, peer.id)
			}
		}
	case oneIn(w.Rand, 5):
		manager.disband(c)
	default:
		manager.expel(c, pick(w.Rand, c.invited...))
	}
	after := before[0]
	after.channel = c
	manager.send(1+w.Rand.IntN(4), after)
}

// useToken moves a token on. Its holder sends before it lets go, and the next one at once.
func useToken(u *user, _ *node) {
	w := u.w
	id := mcspdu.TokenID(1 + w.Rand.IntN(tokenCount))
	if *u.token(id) != (tokenState{}) {
		return
	}
	users := w.activeUsers()
	i := slices.IndexFunc(users, func(holder *user) bool { return holder.token(id).held && holder.node.top() == u.node.top() })
	if i < 0 || oneIn(w.Rand, 8) {
		u.grab(id)
		return
	}
	holder := users[i]
	drafts := holder.pickDrafts(3000)
	holder.send(1+w.Rand.IntN(20), drafts...)
	u.onToken = func() { u.send(2, drafts...) }
	switch w.Rand.IntN(3) {
	case 0:
		holder.give(id, u.id)
	case 1:
		u.please(id)
	default:
		holder.release(id)
		u.later(upTo(w.Rand, 2*time.Millisecond), func() {
			if *u.token(id) == (tokenState{}) {
				u.grab(id)
			}
		})
	}
}

func detachUser(u *user, n *node) {
	u.send(u.w.Rand.IntN(10), u.pickDrafts(3000)...)
	u.detach()
	if u.w.fewIDs {
		addUser(u, n)
	}
}

func addUser(_ *user, n *node) {
	u := n.pickHome().addUser()
	u.wanted = n.w.statics[:1+n.w.Rand.IntN(3)]
}

func pauseReader(u *user, _ *node) { u.pause(upTo(u.w.Rand, longestPause)) }
