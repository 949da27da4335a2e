package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// A group is removed when it has had no flow for groupIdle.
	groupIdle = 30 * time.Second
	// A group is looked at every groupCheck, and a failed join tried again.
	groupCheck = time.Second
)

// A group is the multicast group of one metachannel.
type group struct {
	seat
	wire.Group
	is  *Island
	key wire.Metachannel

	flows     []*flow
	idleSince time.Time
	joined    bool
	joinErr   error
	due       time.Time

	// While it is disabled (A.8.6), flows may not leave unicast.
	disabled  bool
	awaited   []*Link // have not confirmed that
	confirmed bool    // this node has
}

// bind gives a flow its metachannel's group. The group provider allocates one
// when the first traffic comes (A.8.3).
func (f *flow) bind(now time.Time) {
	is := f.is
	if f.group != nil || f.key.Rising() {
		return
	}
	g := is.groupOf[f.key.Metachannel]
	if g == nil && is.upward == nil && len(is.links) > 0 && is.cfg.MCS.MayHaveGroup(f.key.Channel) {
		addr, err := is.cfg.Network.Allocate()
		if err != nil {
			if f.inbound != nil {
				f.inbound.reason = err.Error()
			}
			return
		}
		g = is.addGroup(now, f.key.Metachannel, wire.Group{ID: reliable.GroupID(is.cfg.Rand.Uint64()), Address: addr})
	}
	f.setGroup(now, g)
}

func (f *flow) setGroup(now time.Time, g *group) {
	old := f.group
	if g == old {
		return
	}
	f.group = g
	switch e, in := f.entry, f.inbound; {
	case e != nil && g != nil:
		e.sender = reliable.NewSender(f.is.stream(g, f.stream), f.next.Packet)
		e.heardAt, e.probeWait = now, 0
	case e != nil:
		e.sender = nil
	case g != nil:
		in.receiver = reliable.NewReceiver(f.is.stream(g, f.stream), f.next.Packet)
		in.reason = "multicast is not proven"
	default:
		// Tell the sender not to wait for this node.
		in.receiver.SetActive(false)
		f.report(now)
		in.receiver = nil
	}
	if old != nil {
		i := slices.Index(old.flows, f)
		old.flows, old.idleSince = slices.Delete(old.flows, i, i+1), now
		old.listen()
		old.confirm(now)
	}
	if g != nil {
		g.flows = append(g.flows, f)
		g.listen()
	}
}

// listen joins the group while a flow comes in by it. A node that only sends
// stays out, and is spared its own datagrams.
func (g *group) listen() {
	net, log := g.is.cfg.Network, g.is.cfg.Log
	needed := slices.ContainsFunc(g.flows, func(f *flow) bool { return f.inbound != nil })
	switch {
	case needed && !g.joined:
		err := net.Join(g.Group)
		if err != nil && g.joinErr == nil {
			log.Warn("cannot join a group: its data comes by unicast", "group", g.Address, "channel", g.key.Channel, "error", err)
		}
		g.joined, g.joinErr = err == nil, err
	case !needed && g.joined:
		net.Leave(g.Group)
		g.joined = false
	}
}

func (g *group) metachannel() mappdu.Metachannel { return g.key.PDU(g.is.cfg.Priorities) }

func (is *Island) sendDown(p mappdu.PDU) {
	framed := wire.Framed(p)
	for _, l := range is.links {
		if l != is.upward {
			l.send(urgent, framed)
		}
	}
}

func (is *Island) addGroup(now time.Time, key wire.Metachannel, use wire.Group) *group {
	if old := is.groupOf[key]; old != nil {
		old.remove(now)
	}
	g := &group{Group: use, is: is, key: key, idleSince: now, due: is.wakeAt(now.Add(groupCheck))}
	is.groups.add(g)
	is.groupOf[key] = g
	is.cfg.Network.Open(use)
	is.cfg.Log.Debug("group added", "group", use.Address, "channel", key.Channel)
	is.sendDown(use.Announce(g.metachannel()))
	for _, f := range is.flows {
		if f.key.Metachannel == key {
			f.touch()
		}
	}
	return g
}

// introduce tells a new downward neighbour of the group.
func (g *group) introduce(l *Link) {
	l.sendUrgent(g.Announce(g.metachannel()))
	if g.disabled {
		l.sendUrgent(&mappdu.DisableMulticastRequest{Metachannel: g.metachannel()})
		g.awaited = append(g.awaited, l)
	}
}

// remove withdraws the group at once (A.9.9). That loses nothing even with flows
// on it, since unicast resumes where each receiver stands.
func (g *group) remove(now time.Time) {
	is := g.is
	g.disabled = false
	for len(g.flows) > 0 {
		f := g.flows[len(g.flows)-1]
		if f.inbound != nil {
			f.enableUnicast(now, "the group was removed")
		}
		f.setGroup(now, nil)
		f.touch()
	}
	is.groups.remove(g)
	delete(is.groupOf, g.key)
	is.cfg.Network.Close(g.Group)
	is.cfg.Log.Debug("group removed", "group", g.Address, "channel", g.key.Channel)
	is.sendDown(&mappdu.RemoveGroupRequest{Metachannel: g.metachannel()})
}

func (is *Island) removeGroups(now time.Time) {
	for len(is.groups) > 0 {
		is.groups[len(is.groups)-1].remove(now)
	}
}

// wanted reports whether the group provider should keep the group. An assigned
// channel's id may come back as a user's or a private channel's.
func (g *group) wanted(now time.Time) bool {
	return (len(g.flows) > 0 || now.Sub(g.idleSince) < groupIdle) && g.is.cfg.MCS.MayHaveGroup(g.key.Channel)
}

func (g *group) check(now time.Time) {
	g.due = g.is.wakeAt(now.Add(groupCheck))
	g.listen()
	if g.is.upward == nil && !g.disabled && !g.wanted(now) {
		g.disable(now)
	}
}

// disable moves all of the group's flows back to unicast (A.9.13).
func (g *group) disable(now time.Time) {
	is := g.is
	g.disabled, g.confirmed = true, false
	g.awaited = slices.DeleteFunc(slices.Clone(is.links), func(l *Link) bool { return l == is.upward })
	is.sendDown(&mappdu.DisableMulticastRequest{Metachannel: g.metachannel()})
	for _, f := range g.flows {
		if f.inbound != nil {
			f.enableUnicast(now, "the group was disabled")
		}
	}
	g.confirm(now)
}

// enable undoes disable (A.9.15).
func (g *group) enable() {
	g.disabled, g.awaited = false, nil
	g.is.sendDown(&mappdu.EnableMulticastRequest{Metachannel: g.metachannel()})
}

// confirmedBy notes that a downward neighbour no longer relies on the group.
func (g *group) confirmedBy(now time.Time, l *Link) {
	g.awaited = slices.DeleteFunc(g.awaited, func(a *Link) bool { return a == l })
	g.confirm(now)
}

// confirm completes a disable once no node from here down relies on the group
// (A.9.14). The group provider then removes it, unless traffic has come back.
func (g *group) confirm(now time.Time) {
	relies := func(f *flow) bool { return f.inbound != nil && f.inbound.path != byUnicast }
	if !g.disabled || g.confirmed || len(g.awaited) > 0 || slices.ContainsFunc(g.flows, relies) {
		return
	}
	g.confirmed = true
	switch up := g.is.upward; {
	case up != nil:
		up.sendUrgent(&mappdu.DisableMulticastConfirm{Metachannel: g.metachannel()})
	case len(g.flows) > 0 && g.wanted(now):
		g.enable()
	default:
		g.remove(now)
	}
}
