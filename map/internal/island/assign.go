package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// rebind makes every flow look at its groups again.
func (is *Island) rebind() {
	for _, f := range is.flows {
		f.rebind()
	}
}

func (is *Island) rebindChannel(key wire.Metachannel) {
	for _, f := range is.flows {
		if f.key.Metachannel == key {
			f.rebind()
		}
	}
}

func (f *flow) rebind() {
	f.bound = false
	f.touch()
}

// stir notes traffic, which earns a flow a new group.
func (f *flow) stir() {
	if f.quiet {
		f.quiet = false
		f.rebind()
	}
}

// bind ties a flow to the groups of its links. It listens to the group of the link
// that it comes in by, and casts to each other group that its outlets are in: at
// the point of entry, or at a node that bridges two protocols (A.5.2).
func (f *flow) bind(now time.Time) {
	if f.bound || f.key.Rising() {
		return
	}
	f.is.allocate(now, f)
	f.bound = true
	var heard *group
	if f.inbound != nil {
		heard = f.inbound.link.groups[f.key.Metachannel]
		f.listen(now, heard)
	}
	for _, o := range f.outlets {
		o.caster = nil
		g := o.link.groups[f.key.Metachannel]
		if g != nil && g != heard {
			o.caster = f.casterFor(now, g)
		}
		o.tellSource(g)
	}
	for _, c := range slices.Clone(f.casters) {
		if !slices.ContainsFunc(f.outlets, func(o *outlet) bool { return o.caster == c }) {
			f.stopCasting(now, c)
		}
	}
}

// allocate makes groups for the lower neighbours that have none, when a flow
// concerns one of them (A.8.3). If the higher neighbour could assign a group, that
// comes first.
func (is *Island) allocate(now time.Time, f *flow) {
	key := f.key.Metachannel
	var lacking bool
	receivers := 0
	note := func(l *Link) {
		lacking = lacking || l != is.upward && l.groups[key] == nil
		receivers += l.nodes()
	}
	for _, o := range f.outlets {
		note(o.link)
	}
	if f.inbound != nil {
		note(f.inbound.link) // The count takes in the sender, and leaves out this node.
	}
	inherited := is.upward != nil && is.upward.groups[key] != nil
	provider := is.upward == nil || len(is.upward.protocols(key.Unreliable)) == 0
	if !lacking || f.quiet || !inherited && (!provider || !is.cfg.MCS.MayHaveGroup(key.Channel) || receivers < is.cfg.MinReceivers) {
		return
	}
	is.enrol(key)
	is.chooseGroups(now, key)
}

// enrol puts each lower neighbour that has no group for a metachannel into the first
// that it can use. The one from above is first, which keeps the island whole.
func (is *Island) enrol(key wire.Metachannel) {
	for _, g := range is.groupsOf[key] {
		for _, l := range is.links {
			g.offerTo(l)
		}
	}
}

// chooseGroups allocates the fewest groups that serve the neighbours still left.
func (is *Island) chooseGroups(now time.Time, key wire.Metachannel) {
	name := func(p wire.Protocol) arbitration.ProtocolID { return arbitration.ProtocolID(p.ID().Object) }
	var left []*Link
	var menus [][]arbitration.Support
	for _, l := range is.links {
		if l == is.upward || l.groups[key] != nil {
			continue
		}
		var menu []arbitration.Support
		for _, p := range l.protocols(key.Unreliable) {
			s := l.cfg.Terms.Multicast[p]
			menu = append(menu, arbitration.Support{ID: name(p), Nodes: s.Nodes, Preference: s.Preference})
		}
		left, menus = append(left, l), append(menus, menu)
	}
	pools := is.cfg.Network.Pools(key.Unreliable)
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
		if is.noGroup = err; err != nil {
			continue
		}
		g := is.addGroup(now, key, wire.Group{ID: reliable.GroupID(is.cfg.Rand.Uint64()), Address: addr})
		for i, l := range left {
			if choice[i] == name(p) {
				g.offerTo(l)
			}
		}
	}
}

// inherit takes in a group that the higher neighbour has assigned.
func (is *Island) inherit(now time.Time, key wire.Metachannel, use wire.Group) {
	for _, g := range slices.Clone(is.groupsOf[key]) {
		g.remove(now)
	}
	if len(is.groups) < is.cfg.MaxGroups {
		g := is.addGroup(now, key, use)
		g.inherited, is.upward.groups[key] = true, g
		is.enrol(key)
	}
}
