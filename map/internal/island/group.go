package island

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
)

const (
	// A group is removed when it has had no flow for groupIdle.
	groupIdle = 30 * time.Second
	// A group is looked at every groupCheck.
	groupCheck = time.Second
)

// A group is a multicast group of one metachannel. A node that bridges protocols
// has several for it, each with its own links.
type group struct {
	setIndex
	wire.Assignment
	is        *Island
	inherited bool    // from above; otherwise this node is its provider (A.5.3)
	below     []*Link // the lower neighbours in it

	flows     []*flow // that listen or send to it
	idleSince time.Time
	due       time.Time
	counters  GroupCounters

	// While it is disabled (A.8.6), flows may not leave unicast.
	disabled  bool
	awaited   []*Link // have not confirmed that
	confirmed bool    // this node has
	then      Action  // what the provider does once all have
}

// An Action is something that a group's provider can do to it (A.8.6).
type Action uint8

// The actions.
const (
	// removeIfIdle ends in Remove or, if traffic has come back, in Enable.
	removeIfIdle Action = iota
	// Remove disables the group and then removes it. Later traffic gets a new one.
	Remove
	// Disable keeps its flows on unicast until Enable, or until it falls idle.
	Disable
	Enable
)

// A groupSlot is one priority of a metachannel. A link has at most one group for it.
type groupSlot struct {
	channel    mcspdu.ChannelID
	unreliable bool
	priority   mcspdu.Priority
}

func slotOf(f wire.Flow) groupSlot { return groupSlot{f.Channel, f.Unreliable, f.Priority} }

func slotsOf(m wire.Metachannel) (slots []groupSlot) {
	for p := m.High; p <= min(m.Low, mcspdu.PriorityLow); p++ {
		slots = append(slots, groupSlot{m.Channel, m.Unreliable, p})
	}
	return slots
}

// groupFor returns the group in which the link's neighbour hears or sends a flow, or nil.
func (l *Link) groupFor(f wire.Flow) *group { return l.groups[slotOf(f)] }

// groupOf returns the link's group for some priority of a metachannel, or nil.
func (l *Link) groupOf(m wire.Metachannel) *group {
	for _, slot := range slotsOf(m) {
		if g := l.groups[slot]; g != nil {
			return g
		}
	}
	return nil
}

func (l *Link) enrol(g *group) {
	for _, slot := range slotsOf(g.Metachannel) {
		l.groups[slot] = g
	}
}

func (is *Island) addGroup(now time.Time, a wire.Assignment) *group {
	g := &group{Assignment: a, is: is, idleSince: now, due: is.wakeAt(now.Add(groupCheck))}
	is.groups.add(g)
	for _, slot := range slotsOf(a.Metachannel) {
		is.groupsOf[slot] = append(is.groupsOf[slot], g)
	}
	is.cfg.Network.Open(a.Group)
	is.cfg.Log.Debug("group added", "group", a.Address, "channel", a.Channel)
	is.rebindChannel(a.Channel)
	return g
}

func (g *group) sendDown(p mappdu.PDU) {
	framed := wire.Framed(p)
	for _, l := range g.below {
		l.send(urgentQueue, framed)
	}
}

// needsGroup reports whether the link leads down, and could be given a group for a
// metachannel. One that lacks wire.Features.Order gets none for a private channel, since it
// would take that as leave to send the channel's data as proxy data, and lose it.
func (l *Link) needsGroup(m wire.Metachannel, private bool) bool {
	return l != l.is.upward && l.groupOf(m) == nil && (l.ordered || !private)
}

// offerTo puts a lower neighbour into the group, if it needs one and can use this.
func (g *group) offerTo(l *Link) {
	if !l.needsGroup(g.Metachannel, g.Private) || !l.supports(g.Protocol()) {
		return
	}
	l.enrol(g)
	g.below = append(g.below, l)
	l.Send(g.Request())
	if g.disabled {
		l.Send(&mappdu.DisableMulticastRequest{Metachannel: g.PDU()})
		g.awaited = append(g.awaited, l)
	}
}

// forget takes a link that has ended out of the group.
func (g *group) forget(now time.Time, l *Link) {
	g.below = slices.DeleteFunc(g.below, func(other *Link) bool { return other == l })
	g.confirmedBy(now, l)
}

// isHeardBy reports whether a flow listens to the group, rather than sends to it.
func (g *group) isHeardBy(f *flow) bool { return f.in != nil && f.in.group == g }

func (g *group) dropFlow(now time.Time, f *flow) {
	i := slices.Index(g.flows, f)
	g.flows = slices.Delete(g.flows, i, i+1)
	g.idleSince = now
	g.recheck(now)
}

// recheck says that a flow has stopped relying on the group, and may have been the last.
func (g *group) recheck(now time.Time) {
	if g.disabled {
		g.due = g.is.wakeAt(now)
	}
}

// remove withdraws the group at once (A.9.9). That loses nothing even with flows
// on it, since unicast resumes where each receiver stands.
func (g *group) remove(now time.Time) {
	is := g.is
	for _, f := range slices.Clone(g.flows) {
		f.leave(now, g)
		f.quiet = true
	}
	g.sendDown(&mappdu.RemoveGroupRequest{Metachannel: g.PDU()})
	for _, slot := range slotsOf(g.Metachannel) {
		for _, l := range is.links {
			if l.groups[slot] == g {
				delete(l.groups, slot)
			}
		}
		is.groupsOf[slot] = slices.DeleteFunc(is.groupsOf[slot], func(other *group) bool { return other == g })
		if len(is.groupsOf[slot]) == 0 {
			delete(is.groupsOf, slot)
		}
	}
	is.groups.remove(g)
	is.cfg.Network.Close(g.Group)
	is.cfg.Log.Debug("group removed", "group", g.Address, "channel", g.Channel)
	is.rebindChannel(g.Channel)
}

func (is *Island) removeGroups(now time.Time) {
	for len(is.groups) > 0 {
		is.groups[len(is.groups)-1].remove(now)
	}
}

// wanted reports whether the provider should keep the group. An assigned channel's
// id may come back as a user's or a private channel's.
func (g *group) wanted(now time.Time) bool {
	is := g.is
	inUse := len(g.flows) > 0 || now.Sub(g.idleSince) < groupIdle
	suitsChannel := is.mayHaveGroup(g.Channel) && g.Private == is.cfg.MCS.IsPrivate(g.Channel)
	bridges := is.upward != nil && is.upward.groupOf(g.Metachannel) != nil
	return inUse && (suitsChannel || bridges)
}

func (g *group) check(now time.Time) {
	g.due = g.is.wakeAt(now.Add(groupCheck))
	if !g.inherited && !g.wanted(now) && g.then != Remove {
		g.act(now, removeIfIdle)
	} else {
		g.confirm(now)
	}
}

func (g *group) act(now time.Time, a Action) {
	g.then = a
	switch {
	case a == Enable:
		g.enable()
	case !g.disabled:
		g.disable(now)
	default:
		g.confirm(now)
	}
}

// ErrNoGroup is the error for an Action on a channel that has no group.
var ErrNoGroup = errors.New("the channel has no group")

// Act does something to a channel's groups, of which this node must be the provider.
func (is *Island) Act(now time.Time, c mcspdu.ChannelID, a Action) error {
	err := ErrNoGroup
	for _, g := range slices.Clone(is.groups) {
		switch {
		case g.Channel != c:
		case !g.inherited:
			g.act(now, a)
			err = nil
		case err != nil:
			err = fmt.Errorf("its group comes from %s: ask the node at the top of the island", is.upward.cfg.Peer)
		}
	}
	return err
}

// Vacate removes this node's groups at an address.
func (is *Island) Vacate(now time.Time, addr netip.Addr) {
	for _, g := range slices.Clone(is.groups) {
		if !g.inherited && g.Address.Addr() == addr {
			g.act(now, Remove)
		}
	}
}

// disable moves all of the group's flows back to unicast (A.9.13).
func (g *group) disable(now time.Time) {
	g.disabled = true
	g.confirmed = false
	g.awaited = slices.Clone(g.below)
	g.sendDown(&mappdu.DisableMulticastRequest{Metachannel: g.PDU()})
	for _, f := range g.flows {
		if g.isHeardBy(f) {
			f.in.enableUnicast(now, "the group is disabled")
		}
	}
	g.confirm(now)
}

// enable undoes disable (A.9.15). A confirm that crosses it may be counted for the
// next disable; a removal that comes too soon for that still loses nothing.
func (g *group) enable() {
	if g.disabled {
		g.disabled = false
		g.awaited = nil
		g.sendDown(&mappdu.EnableMulticastRequest{Metachannel: g.PDU()})
		g.is.rebindChannel(g.Channel)
	}
}

// confirmedBy notes that a lower neighbour no longer relies on the group.
func (g *group) confirmedBy(now time.Time, l *Link) {
	g.awaited = slices.DeleteFunc(g.awaited, func(a *Link) bool { return a == l })
	g.confirm(now)
}

// confirm completes a disable once no node from here down relies on the group
// (A.9.14).
func (g *group) confirm(now time.Time) {
	relies := func(f *flow) bool { return g.isHeardBy(f) && f.in.path != byUnicast }
	if !g.disabled || len(g.awaited) > 0 || slices.ContainsFunc(g.flows, relies) {
		return
	}
	switch {
	case g.inherited:
		if !g.confirmed {
			g.confirmed = true
			g.is.upward.Send(&mappdu.DisableMulticastConfirm{Metachannel: g.PDU()})
		}
	case g.then == removeIfIdle && len(g.flows) > 0 && g.wanted(now):
		g.enable()
	case g.then != Disable:
		g.remove(now)
	}
}
