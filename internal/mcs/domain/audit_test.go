package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// path returns n and the providers above it, or nil if a connection on the way
// is broken or the way is a cycle.
func (w *world) path(n *node) (path []*node) {
	path = append(path, n)
	for !n.Top() {
		if n.up.peer.link.Ended() || len(path) > len(w.nodes) {
			return nil
		}
		n = n.up.peer.node
		path = append(path, n)
	}
	return path
}

func (w *world) top(n *node) *node {
	if path := w.path(n); path != nil {
		return path[len(path)-1]
	}
	return nil
}

// checkGrabbers runs after every PDU. While two domains become one, each may
// still have its grabber.
func (w *world) checkGrabbers() {
	for token := tokenID(1); token <= worldTokens && w.calm; token++ {
		var tops []*node
		for _, c := range w.clients {
			if !c.sureOf(token) {
				continue
			}
			top := w.top(c.node)
			if top != nil && slices.Contains(tops, top) {
				w.t.Fatalf("token %d has a second grabber, %s", token, c.name)
			}
			tops = append(tops, top)
		}
	}
}

// audit compares, at rest, each provider's base with what its users were told.
func (w *world) audit() {
	for _, c := range w.clients {
		if !c.gone && (len(c.asked) > 0 || c.leaving) {
			w.t.Fatalf("%s has no answer to %v (leaving: %t)", c.name, c.asked, c.leaving)
		}
	}
	for _, n := range w.nodes {
		if depth := len(w.path(n)) - 1; depth < 0 || n.Merging() {
			w.t.Fatalf("%s is in a cycle, or its merge is stuck", n.name)
		} else if depth > n.Parameters().MaxHeight {
			w.t.Fatalf("%s lies %d below the top", n.name, depth)
		}
		below := slices.DeleteFunc(w.live(), func(c *client) bool { return !slices.Contains(w.path(c.node), n) })
		w.auditBase(n, below)
		w.auditShape(n)
		if n.Top() {
			w.auditDelivery(below)
		}
	}
}

func (w *world) auditBase(n *node, below []*client) {
	var users []userID
	channels := map[channelID]*mcspdu.ChannelAttributes{}
	tokens := map[tokenID]*mcspdu.TokenAttributes{}
	slices.SortFunc(below, func(a, b *client) int { return int(a.id) - int(b.id) })
	for _, c := range below {
		users = append(users, c.id)
		channel := func(id channelID) *mcspdu.ChannelAttributes {
			if channels[id] == nil {
				channels[id] = &mcspdu.ChannelAttributes{Kind: publicKind(id), Channel: id}
			}
			return channels[id]
		}
		for id := range c.manages {
			channel(id).Kind = mcspdu.ChannelPrivate
			channel(id).Manager = c.id
		}
		for id, manager := range c.admitted {
			a := channel(id)
			a.Kind = mcspdu.ChannelPrivate
			a.Manager = manager
			a.Admitted = append(a.Admitted, c.id)
		}
		for id := range c.joined {
			if id == channelID(c.id) {
				continue
			}
			channel(id).Joined = true
			if known := n.channels[id]; known != nil && !known.public() && c.admitted[id] == 0 {
				w.t.Fatalf("%s has joined channel %d without being admitted", c.name, id)
			}
		}
		for id := range c.grabs {
			if tokens[id] != nil {
				w.t.Fatalf("%s grabs token %d, which another possesses", c.name, id)
			}
			tokens[id] = &mcspdu.TokenAttributes{Kind: mcspdu.TokenGrabbed, Token: id, Grabber: c.id}
		}
		for id := range c.inhibits {
			if tokens[id] == nil {
				tokens[id] = &mcspdu.TokenAttributes{Kind: mcspdu.TokenInhibited, Token: id}
			}
			tokens[id].Inhibitors = append(tokens[id].Inhibitors, c.id)
		}
	}
	want := Snapshot{Users: users}
	for _, id := range sorted(channels) {
		want.Channels = append(want.Channels, *channels[id])
	}
	for _, id := range sorted(tokens) {
		want.Tokens = append(want.Tokens, *tokens[id])
	}
	if got, want := base(n.Snapshot()), base(want); got != want {
		w.t.Fatalf("%s has\n  %s\nbut its users were told\n  %s", n.name, got, want)
	}
}

// auditShape checks what providers tell each other of themselves.
func (w *world) auditShape(n *node) {
	height := 1
	older := false
	summit := []*node{}
	for _, other := range w.nodes {
		path := w.path(other)
		depth := slices.Index(path, n)
		height = max(height, depth+1)
		if depth < 0 {
			continue
		}
		if slices.ContainsFunc(path[:depth], func(hop *node) bool { return hop.Upward().Version() < mcspdu.Version3 }) {
			older = true
		} else {
			summit = append(summit, other)
		}
	}
	if n.Height() != height {
		w.t.Fatalf("%s has height %d, want %d", n.name, n.Height(), height)
	}
	if !n.Top() {
		return
	}
	var want []uint16 // capability 0 is global, and 1 partial
	for id, needed := range []int{max(2, len(summit)), 2} {
		lacking := func(n *node) bool { return !n.caps.supports(capabilityID{Standard: uint16(id)}) }
		if len(slices.DeleteFunc(slices.Clone(summit), lacking)) >= needed {
			want = append(want, uint16(id))
		}
	}
	for _, member := range summit {
		s := member.Snapshot()
		var got []uint16
		for _, c := range s.Capabilities {
			got = append(got, c.ID.Standard)
		}
		if !slices.Equal(got, want) || s.V2NodePresent != older {
			w.t.Fatalf("%s has capabilities %v and v2NodePresent %t, want %v and %t", member.name, got, s.V2NodePresent, want, older)
		}
	}
}

// auditDelivery sends on each channel of a domain, and wants exactly its joined
// users to hear.
func (w *world) auditDelivery(members []*client) {
	var tried set[channelID]
	for _, sender := range members {
		for _, id := range sorted(sender.joined) {
			if tried.has(id) {
				continue
			}
			tried.add(id)
			for _, uniform := range []bool{false, true} {
				msg := sender.send(id, uniform, mcspdu.PriorityHigh, 0)
				w.run()
				for _, c := range members {
					got := len(c.heard) > 0 && c.heard[len(c.heard)-1] == msg
					if want := c.joined.has(id) && (uniform || c != sender); got != want {
						w.t.Fatalf("channel %d, uniform %t, from %s: %s heard it: %t", id, uniform, sender.name, c.name, got)
					}
				}
			}
		}
	}
}

// checkOrder wants each sender's data once and in order, and uniform data of one
// priority in the same order everywhere.
func (w *world) checkOrder() {
	type stream struct {
		sender   *client
		channel  channelID
		priority mcspdu.Priority
		uniform  bool
	}
	var before set[[2]int]
	for _, c := range w.clients {
		last := map[stream]*message{}
		var uniform [4][]int
		for _, msg := range c.heard {
			h := &msg.header
			s := stream{msg.sender, h.Channel, h.Priority, h.Uniform}
			if prev := last[s]; prev != nil && prev.serial >= msg.serial {
				w.t.Fatalf("%s heard message %d after %d", c.name, msg.serial, prev.serial)
			}
			last[s] = msg
			if !h.Uniform {
				continue
			}
			for _, earlier := range uniform[h.Priority] {
				if before.has([2]int{msg.serial, earlier}) {
					w.t.Fatalf("%s heard uniform message %d before %d, unlike another user", c.name, earlier, msg.serial)
				}
				before.add([2]int{earlier, msg.serial})
			}
			uniform[h.Priority] = append(uniform[h.Priority], msg.serial)
		}
	}
}
