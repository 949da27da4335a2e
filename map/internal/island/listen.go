package island

import (
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// hearing is an inbound flow's use of its link's group. Only nodes with such a flow
// join the group, so one that only sends is spared its own datagrams.
type hearing struct {
	group    *group
	receiver *reliable.Receiver // nil with no group
	lost     uint64             // as far as the group's counters have it

	source     netip.Addr // of the multicast sender, if the group is source-specific
	joined     bool
	joinedFrom netip.Addr
	joinErr    error
}

// listen makes an inbound flow listen to g, or to none. A join that fails is tried
// again at the next call.
func (f *flow) listen(now time.Time, g *group) {
	in, net := f.inbound, f.is.cfg.Network
	if in.joined && (g != in.group || in.source != in.joinedFrom) {
		net.Leave(in.group.Group, in.joinedFrom)
		in.joined = false
	}
	if old := in.group; old != g {
		if old != nil {
			if !f.ended {
				f.enableUnicast(now, "the group was removed")
			}
			in.receiver.SetActive(false) // The sender need not wait for this node.
			f.report(now)
			old.dropFlow(now, f)
		}
		in.group, in.receiver, in.lost, in.joinErr = g, nil, 0, nil
		if g != nil {
			in.receiver, in.reason = reliable.NewReceiver(f.streamTo(g.Group), f.next.Packet), "multicast is not proven"
			g.flows = append(g.flows, f)
		}
	}
	if g == nil || in.joined {
		return
	}
	if _, specific := net.Source(g.Group); specific && !in.source.IsValid() {
		return
	}
	err := net.Join(g.Group, in.source)
	if err != nil && in.joinErr == nil {
		f.is.cfg.Log.Warn("cannot join a group: its data comes by unicast", "group", g.Address, "channel", g.key.Channel, "error", err)
	}
	in.joined, in.joinedFrom, in.joinErr = err == nil, in.source, err
}

// tellSource gives the neighbour the address that it must name to join g.
func (o *outlet) tellSource(g *group) {
	if g == nil {
		return
	}
	source, specific := o.flow.is.cfg.Network.Source(g.Group)
	if o.caster == nil {
		source = o.flow.inbound.source
	}
	if specific && source.IsValid() && source != o.source {
		o.source = source
		o.send(wire.Source{Leg: o.leg, Address: source}.PDU())
	}
}

// An Arrival is a datagram and its source.
type Arrival struct {
	From     netip.AddrPort
	Datagram reliable.Datagram
}

// Datagrams takes in datagrams of the groups that the island has opened. It keeps no
// reference to their buffers, and copies only those that are out of order.
func (is *Island) Datagrams(now time.Time, batch []Arrival) {
	var f *flow
	for i := range batch {
		a := &batch[i]
		if f == nil || f.stream != a.Datagram.Stream {
			f = is.streams[a.Datagram.Stream]
		}
		if f != nil { // Or its start is still on the way, or it is not routed here.
			f.datagram(now, a.From, &a.Datagram)
		}
	}
	is.heard = append(is.heard[:0], is.touched...)
	defer clear(is.heard)
	is.Poll(now)
	for _, f := range is.heard {
		if in := f.inbound; in != nil {
			in.eachReceiver((*reliable.Receiver).Keep)
		}
	}
}

func (in *inbound) eachReceiver(do func(*reliable.Receiver)) {
	for _, r := range [...]*reliable.Receiver{in.receiver, in.direct} {
		if r != nil {
			do(r)
		}
	}
}

func (f *flow) datagram(now time.Time, from netip.AddrPort, d *reliable.Datagram) {
	switch in := f.inbound; {
	case d.IsReport():
		for _, c := range f.casters {
			c.sender.Handle(now, from, *d)
		}
	case in == nil:
		return // This node's own, come back.
	case in.group != nil && in.group.ID == d.Group:
		in.receiver.Handle(now, from, *d)
		c := &in.group.counters
		c.ReceivedBytes, c.ReceivedPackets = c.ReceivedBytes+uint64(d.Len()), c.ReceivedPackets+1
		c.LostPackets, in.lost = c.LostPackets+in.receiver.Lost()-in.lost, in.receiver.Lost()
	case in.direct != nil:
		in.direct.Handle(now, from, *d)
	}
	f.touch()
}

func (f *flow) report(now time.Time) time.Time {
	return f.inbound.receiver.Poll(now, func(to netip.AddrPort, d reliable.Datagram) {
		f.is.cfg.Counters.UnicastBytes += uint64(d.Len())
		f.is.cfg.Network.Send(to, d)
	})
}
