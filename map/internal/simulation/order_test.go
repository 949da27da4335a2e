package simulation

import "slices"

// A tree of connections that each keep the order of a priority delivers in causal order:
// whatever follows from a message travels behind it on every connection that they share.
//
// Uniform data takes a detour through the top, so plain data that its sender sends later
// may turn down ahead of it. It is sure to precede a message only if that message, or one
// that led to it, has itself been through the top.

// A progress counts one user's messages of one priority.
type progress struct {
	plain, uniform int32
	ordered        int32 // those of the uniform that are known to have passed the top
}

// A clock is a vector clock, with an entry for each user.
type clock []progress

func (c *clock) of(u *user) progress {
	if u.index < len(*c) {
		return (*c)[u.index]
	}
	return progress{}
}

func (c *clock) entry(index int) *progress {
	for len(*c) <= index {
		*c = append(*c, progress{})
	}
	return &(*c)[index]
}

// covers reports whether m can no longer arrive at a user with this clock.
func (c *clock) covers(m *message) bool {
	p := c.of(m.sender)
	return p.includes(m)
}

func (p *progress) includes(m *message) bool {
	if m.uniform {
		return p.ordered >= m.own.uniform
	}
	return p.plain >= m.own.plain
}

func (p *progress) advance(to progress, throughTop bool) {
	p.plain = max(p.plain, to.plain)
	p.uniform = max(p.uniform, to.uniform)
	p.ordered = max(p.ordered, to.ordered)
	if throughTop {
		p.ordered = max(p.ordered, to.uniform)
	}
}

// advance takes in a message and all that led to it.
func (c *clock) advance(m *message, throughTop bool) {
	for i, p := range m.past {
		c.entry(i).advance(p, throughTop)
	}
	c.entry(m.sender.index).advance(m.own, throughTop)
}

// overtaken reports whether u has seen m, or something that had to come after it.
func (u *user) overtaken(m *message) bool {
	return u.clocks[m.priority].covers(m) || u.passedTop[m.priority].covers(m)
}

// observe takes in data, a confirm or an indication, and checks that it is not late.
func (u *user) observe(m *message) {
	p := m.priority
	if u.overtaken(m) {
		u.reportLate(m)
	}
	u.clocks[p].advance(m, m.uniform)
	if !m.uniform && !u.w.returning && u.node.reachedThroughTop(m.sender.node) {
		u.passedTop[p].advance(m, true)
	}
	if missing := m.serial + 1 - len(u.gotAt); missing > 0 {
		u.gotAt = append(u.gotAt, make([]stamp, missing)...)
	}
	u.gotAt[m.serial] = u.w.stamp()
	u.log[p] = append(u.log[p], m)
}

// reportLate finds the message that overtook m, and names the rule that this breaks.
func (u *user) reportLate(m *message) {
	log := u.log[m.priority]
	if u.node.gateway().wasRepairing() && !slices.ContainsFunc(log, m.isFollowedBy) {
		return // A repair keeps each sender's order. What others had made of m may have come ahead of it.
	}
	onlyThroughTop := !u.clocks[m.priority].covers(m)
	i := slices.IndexFunc(log, func(early *message) bool {
		var before progress
		throughTop := early.uniform || (onlyThroughTop && u.node.reachedThroughTop(early.sender.node))
		before.advance(early.past.of(m.sender), throughTop)
		if early.sender == m.sender {
			before.advance(early.own, throughTop)
		}
		return before.includes(m)
	})
	if i < 0 { // A merge has moved the top since.
		u.w.fail(topOrder, "%v got %v after plain data that followed it through the former top", u, m)
		return
	}
	early := log[i]
	kind := causalOrder
	switch barred := slices.IndexFunc(log, m.bars); {
	case barred >= 0:
		kind = afterExpel
		early = log[barred]
	case m.request != nil || early.request != nil:
		kind = controlOrder
	case onlyThroughTop:
		kind = topOrder
	case early.sender == m.sender:
		kind = senderOrder
	}
	u.w.fail(kind, "%v got %v, and only then %v, which came before it", u, early, m)
}

// isFollowedBy reports whether m's sender sent another message later, which cannot overtake it.
func (m *message) isFollowedBy(later *message) bool {
	return later.sender == m.sender && later.sentAt > m.sentAt && !later.unreliable && (later.uniform || !m.uniform)
}

// bars reports whether m is an expulsion or a disbanding, after which the manager sent data
// on that channel.
func (m *message) bars(data *message) bool {
	return m.excludes && data.request == nil && data.channel == m.channel && data.sender == m.sender && data.sentAt > m.sentAt
}

// checkHandover fails if m was overtaken by data from the next holder of its sender's token.
func (u *user) checkHandover(m *message) {
	p := m.priority
	if u.handedOver[p].covers(m) && u.node.reachesTopInIslands() {
		i := slices.IndexFunc(u.log[p], func(early *message) bool {
			h := early.follows
			return h != nil && h.from == m.sender && h.at > m.sentAt
		})
		early := u.log[p][i]
		u.w.fail(handoverOrder, "%v got %v, and only then %v, whose sender had token %d first", u, early, m, early.follows.token)
	}
	if h := m.follows; h != nil {
		u.handedOver[p].entry(h.from.index).advance(h.sent[p], true)
	}
}
