package simulation

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

const actionCount = 60

// An action is one random event. It is given an active user and a live gateway.
type action struct {
	weight int
	do     func(u *user, n *node)
}

var actions = []action{
	{20, sendBurst}, {10, sendSlowly}, {5, converse}, {4, raceMembership},
	{10, joinOrLeave}, {10, managePrivate}, {10, useToken},
	{3, detachUser}, {5, addUser}, {3, pauseReader},
	{12, changeFaults}, {2, muteOrUnmute}, {1, changeMTU}, {2, changeFamilies}, {2, changePort}, {4, changeDelays},
	{3, actOnGroup}, {2, addGateway}, {2, endConnection},
}

// actAtRandom mixes traffic, faults and changes of membership on a random tree.
func (w *world) actAtRandom() {
	upper := w.randomDomain(w.size)
	var lower *node
	mergeAt := -1
	if w.merging > 0 {
		lower = w.randomDomain(w.merging)
		mergeAt = w.Rand.IntN(actionCount * 2 / 3)
		if w.ballast > 0 {
			lower.attach().joinNew(w.ballast)
		}
	}
	for i := range actionCount {
		if i == mergeAt {
			w.mergeUnderLoad(lower, upper)
		}
		if users := w.activeUsers(); len(users) > 0 {
			w.pickAction().do(pick(w.Rand, users...), pick(w.Rand, w.liveGateways()...))
		}
		w.pauseAtRandom()
	}
}

func (w *world) pauseAtRandom() {
	mean := pick(w.Rand, 50*time.Microsecond, time.Millisecond, 10*time.Millisecond, 600*time.Millisecond)
	w.Run(time.Duration(w.Rand.ExpFloat64() * float64(mean)))
}

func (w *world) pickAction() action {
	total := 0
	for _, a := range actions {
		total += a.weight
	}
	roll := w.Rand.IntN(total)
	i := 0
	for roll >= actions[i].weight {
		roll -= actions[i].weight
		i++
	}
	return actions[i]
}

// randomDomain adds a tree with a user at or below each gateway, and returns its top.
func (w *world) randomDomain(size int) *node {
	tree := []*node{w.addGateway()}
	if w.ballast > 0 {
		must(tree[0].PreferIDs(firstID, firstID+100)) // so that the two domains collide
	}
	for len(tree) < size {
		tree = append(tree, pick(w.Rand, tree...).addChild())
	}
	for _, n := range tree {
		u := n.pickHome().attach(w.statics[:2]...)
		u.join(u.own)
	}
	return tree[0]
}

// pickHome returns the gateway, or a new terminal of it.
func (n *node) pickHome() *node {
	if !oneIn(n.w.Rand, 3) {
		return n
	}
	t := n.addTerminal()
	t.up.pickDelays()
	return t
}

func (c *connection) pickDelays() {
	r := c.lower.w.Rand
	for _, e := range []end{c.lowerEnd, c.upperEnd} {
		e.setDelays(pick(r, 0, 2*time.Millisecond, 50*time.Millisecond))
	}
}

// mergeUnderLoad connects two domains while users in both are sending.
func (w *world) mergeUnderLoad(lower, upper *node) {
	for _, u := range w.activeUsers() {
		if oneIn(w.Rand, 2) {
			u.trickle(20, upTo(w.Rand, 10*time.Millisecond), u.pickDrafts(1500)...)
		}
	}
	w.Run(upTo(w.Rand, 50*time.Millisecond))
	parents := slices.DeleteFunc(w.liveGateways(), func(n *node) bool { return n.top() != upper })
	lower.connect(pick(w.Rand, parents...))
	lower.up.pickDelays()
}

func (w *world) activeUsers() []*user {
	return slices.DeleteFunc(slices.Clone(w.users), func(u *user) bool { return !u.active() || u.node.gateway().halted })
}

func (w *world) liveGateways() []*node {
	return slices.DeleteFunc(slices.Clone(w.gateways), func(n *node) bool { return n.doomed || n.halted })
}

// pickPeer returns a user of u's domain: usually an active one, and perhaps u itself.
func (u *user) pickPeer() *user {
	anyone := oneIn(u.w.Rand, 10)
	return pick(u.w.Rand, slices.DeleteFunc(slices.Clone(u.w.users), func(other *user) bool {
		eligible := other == u || other.active() || (anyone && other.id != 0)
		return !eligible || other.node.top() != u.node.top()
	})...)
}

// pickChannel returns a channel to send on. Now and then it is closed to the user.
func (u *user) pickChannel() *channel {
	w := u.w
	switch w.Rand.IntN(8) {
	case 0:
		return u.pickPeer().own
	case 1, 2:
		outsider := oneIn(w.Rand, 10)
		privates := slices.DeleteFunc(slices.Clone(w.privates), func(c *channel) bool {
			return c.manager.node.top() != u.node.top() || (!outsider && !u.admittedTo(c))
		})
		if len(privates) > 0 {
			return pick(w.Rand, privates...)
		}
	case 3:
		return pick(w.Rand, w.statics...)
	}
	return pick(w.Rand, w.statics[:2]...)
}

// pickDrafts returns one to three kinds of message of one priority, to be sent in turn.
func (u *user) pickDrafts(largest int) []draft {
	w := u.w
	priority := pick(w.Rand, mcspdu.PriorityTop, mcspdu.PriorityTop, mcspdu.PriorityHigh, mcspdu.PriorityHigh, mcspdu.PriorityMedium, mcspdu.PriorityLow)
	drafts := make([]draft, pick(w.Rand, 1, 1, 2, 3))
	for i := range drafts {
		drafts[i] = draft{
			channel: u.pickChannel(), priority: priority, uniform: oneIn(w.Rand, 3),
			unreliable:    w.version == mcspdu.Version3 && oneIn(w.Rand, 6),
			size:          serialLen + w.Rand.IntN(min(largest, pick(w.Rand, 20, 200, 1500, maxSegment))-serialLen),
			extraSegments: pick(w.Rand, 0, 0, 0, 0, 1, 3),
		}
	}
	return drafts
}
