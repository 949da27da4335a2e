package simulation

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/map/internal/island"
)

func (n *node) setFaults(f simlan.Faults) {
	n.host.Faults = f
	if i := slices.IndexFunc(n.w.gateways, func(other *node) bool { return other.host == f.DeafTo }); i >= 0 {
		n.w.logf("%v is deaf to %v", n, n.w.gateways[i])
	} else {
		n.w.logf("%v has the faults %+v", n, f)
	}
}

func changeFaults(_ *user, n *node) {
	r := n.w.Rand
	n.setFaults(pick(r, []simlan.Faults{
		{}, {}, {Loss: 1}, {NoMulticast: true}, {MaxSize: smallPayload}, {DeafTo: pick(r, n.w.gateways...).host},
		{Loss: 0.02}, {Loss: 0.5}, {Loss: 0.05, Duplicate: 0.1, Reorder: 0.2, Jitter: 20 * time.Millisecond},
	}...))
}

func muteOrUnmute(_ *user, n *node) {
	n.mute = !n.mute
	n.w.logf("%v is mute: %v", n, n.mute)
}

func changeMTU(_ *user, n *node) {
	n.payload = pick(n.w.Rand, fullPayload, smallPayload)
	n.w.logf("%v has datagrams of %d octets", n, n.payload)
	n.island.Refresh()
	n.alarm.Wake()
}

// changeFamilies may have both ends arbitrate at once, so that their requests collide.
func changeFamilies(_ *user, n *node) {
	if n.up == nil {
		return
	}
	n.families = n.w.pickFamilies()
	n.w.logf("%v has %v", n, n.families)
	if e, ok := n.up.lowerEnd.(*islandEnd); ok {
		e.rearbitrate()
		if oneIn(n.w.Rand, 2) {
			e.peer.rearbitrate()
		}
	}
}

// changePort makes the switch's port slow, slow for multicast alone, or fast again.
func changePort(_ *user, n *node) {
	const megabit = 125_000
	type rates struct{ port, multicast int }
	r := pick(n.w.Rand, rates{port: 1000}, rates{port: 10}, rates{port: 100, multicast: 6})
	n.w.logf("%v has the rates %+v, in Mbit/s", n, r)
	n.host.In.Rate = r.port * megabit
	n.host.GroupIn.Rate = r.multicast * megabit
	n.host.GroupIn.Queue = 300 * time.Millisecond
}

func changeDelays(u *user, n *node) {
	if c := pick(n.w.Rand, n.up, n.up, u.node.up); c != nil {
		n.w.logf("%v has new delays", c)
		c.pickDelays()
	}
}

// actOnGroup disables, enables or removes a channel's groups under load.
func actOnGroup(_ *user, n *node) {
	w := n.w
	for _, provider := range []*node{n, n.top()} {
		if provider.isTerminal() {
			continue // a server
		}
		if groups := provider.island.Groups(); len(groups) > 0 {
			id := pick(w.Rand, groups...).Channel
			a := pick(w.Rand, island.Remove, island.Disable, island.Enable)
			err := provider.island.Act(w.Now(), id, a) // It is refused where the group is inherited.
			w.logf("%v takes action %d on the groups of channel %d: %v", provider, a, id, err)
			provider.alarm.Wake()
		}
	}
}

// addGateway connects a late gateway, whose user may come before or after that.
func addGateway(u *user, n *node) {
	if !n.w.mayJoinBelow(n) {
		return
	}
	late := n.w.addGateway()
	late.side = n.side
	late.sides = n.sides
	early := oneIn(n.w.Rand, 4)
	if early {
		late.attach(n.w.statics[0])
	}
	late.connect(n)
	if !early {
		addUser(u, late)
	}
}

func endConnection(u *user, n *node) {
	r := u.w.Rand
	c := pick(r, n.up, u.node.up)
	if c == nil || c.lower.doomed || (u.w.returning && !c.lower.isTerminal()) {
		return
	}
	u.send(r.IntN(20), u.pickDrafts(3000)...)
	pick(r, c.cut, c.cut, c.closeFromBelow, c.closeFromBelow, c.closeFromAbove)()
}
