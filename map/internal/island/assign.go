package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// rebind makes every flow look at its groups again.
func (is *Island) rebind() {
	for _, f := range is.flows {
		f.rebind()
	}
}

func (is *Island) rebindChannel(c mcspdu.ChannelID) {
	for f := range is.byChannel.of(c) {
		f.rebind()
	}
}

// mayHaveGroup reports whether a channel's data may be multicast (A.5.1). Anyone can join
// a group, so a private channel needs a key.
func (is *Island) mayHaveGroup(c mcspdu.ChannelID) bool {
	return is.cfg.MCS.MayHaveGroup(c) || (is.cfg.Sealed && is.cfg.MCS.IsPrivate(c))
}

// bind ties a flow to the groups of its links. It listens to the group of the link
// that it comes in by, and sends to each other group that its outLegs are in: at
// the point of entry, or at a node that bridges two protocols (A.5.2).
func (is *Island) bind(now time.Time, f *flow) {
	if f.bound || f.key.Rising() {
		return
	}
	is.allocate(now, f)
	f.bound = true
	var heard *group
	if in := f.in; in != nil {
		heard = in.link.groupFor(f.key)
		if !in.closed {
			in.listen(now, heard)
		}
	}
	sends := f.entry == nil || !f.entry.neverMulticast
	for _, o := range f.outLegs {
		o.sender = nil
		g := o.link.groupFor(f.key)
		if g == nil {
			continue
		}
		if g != heard && sends {
			o.sender = f.senders.in(now, f, g)
		}
		o.tellSource(g)
	}
	f.senders.stop(now, (*multicastSender).unused)
}

// allocate makes groups for the lower neighbours that have none, when a flow
// concerns one of them (A.8.3). If the higher neighbour could assign a group, that
// comes first.
func (is *Island) allocate(now time.Time, f *flow) {
	key := f.key
	var inherited *group
	if is.upward != nil {
		inherited = is.upward.groupFor(key)
	}
	a := wire.Assignment{
		Metachannel: wire.Metachannel{Channel: key.Channel, Unreliable: key.Unreliable, Low: mcspdu.Priority(is.cfg.Priorities - 1)},
		Private:     is.cfg.MCS.IsPrivate(key.Channel),
	}
	if inherited != nil {
		a = inherited.Assignment
	}
	lacking := false
	receivers := 0
	note := func(l *Link) {
		lacking = lacking || l.needsGroup(a.Metachannel, a.Private)
		receivers += l.nodes()
	}
	for _, o := range f.outLegs {
		note(o.link)
	}
	if f.in != nil {
		note(f.in.link) // The count takes in the sender, and leaves out this node.
	}
	if !lacking || f.quiet {
		return
	}
	if inherited != nil || (is.provides(key) && receivers >= is.cfg.MinReceivers) {
		is.offerGroups(slotOf(key))
		is.chooseGroups(now, a)
	}
}

// provides reports whether this node is the one to give a flow a group (A.5.3).
func (is *Island) provides(key wire.Flow) bool {
	topOfIsland := is.upward == nil || len(is.upward.protocols(key.Unreliable)) == 0
	return topOfIsland && is.mayHaveGroup(key.Channel)
}

// offerGroups puts each lower neighbour that has no group for a slot into the first
// that it can use. The one from above is first, which keeps the island whole.
func (is *Island) offerGroups(slot groupSlot) {
	for _, g := range is.groupsOf[slot] {
		for _, l := range is.links {
			g.offerTo(l)
		}
	}
}

// chooseGroups allocates the fewest groups that serve the neighbours still left. Each is
// like a, but for its address.
func (is *Island) chooseGroups(now time.Time, a wire.Assignment) {
	name := func(p wire.Protocol) arbitration.ProtocolID { return arbitration.ProtocolID(p.ID().Object) }
	var left []*Link
	var menus [][]arbitration.Support
	for _, l := range is.links {
		if !l.needsGroup(a.Metachannel, a.Private) {
			continue
		}
		var menu []arbitration.Support
		for _, p := range l.protocols(a.Unreliable) {
			s := l.cfg.Terms.Multicast[p]
			menu = append(menu, arbitration.Support{ID: name(p), Nodes: s.Nodes, Preference: s.Preference})
		}
		left = append(left, l)
		menus = append(menus, menu)
	}
	pools := is.cfg.Network.Pools(a.Unreliable)
	var candidates []arbitration.ProtocolID
	for _, p := range pools {
		candidates = append(candidates, name(p))
	}
	choice := arbitration.Islands(candidates, menus)
	for _, p := range pools {
		if !slices.Contains(choice, name(p)) || len(is.groups) >= is.cfg.MaxGroups {
			continue
		}
		addr, err := is.cfg.Network.Allocate(p)
		is.noGroup = err
		if err != nil {
			continue
		}
		a.Group = wire.Group{ID: reliable.GroupID(is.cfg.Rand.Uint64()), Address: addr}
		g := is.addGroup(now, a)
		for i, l := range left {
			if choice[i] == name(p) {
				g.offerTo(l)
			}
		}
	}
}

// inherit takes in a group that the higher neighbour has assigned (A.9.8). It replaces
// those for any of its priorities.
func (is *Island) inherit(now time.Time, a wire.Assignment) {
	slots := slotsOf(a.Metachannel)
	for _, slot := range slots {
		for _, g := range slices.Clone(is.groupsOf[slot]) {
			g.remove(now)
		}
	}
	if len(slots) == 0 || len(is.groups) >= is.cfg.MaxGroups {
		return
	}
	g := is.addGroup(now, a)
	g.inherited = true
	is.upward.enrol(g)
	is.offerGroups(slots[0])
}
