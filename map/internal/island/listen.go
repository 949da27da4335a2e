package island

import (
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// A listener is an inLeg's use of its link's group. Only nodes with an inLeg join the
// group, so one that only sends is spared its own datagrams.
type listener struct {
	group    *group
	receiver *reliable.Receiver // nil with no group
	lost     uint64             // as far as the group's counters have it

	source     netip.Addr // of the multicast sender, if the group is source-specific
	absent     bool       // it has left the group for a hold-down
	joined     bool
	joinedFrom netip.Addr
	joinErr    error
}

// listen makes the leg listen to g, or to none. A join that fails is tried again at the
// next call.
func (in *inLeg) listen(now time.Time, g *group) {
	absent := !in.absentUntil(now).IsZero()
	if in.joined && (absent || g != in.group || in.source != in.joinedFrom) {
		in.flow.is.cfg.Network.Leave(in.group.Group, in.joinedFrom)
		in.joined = false
	}
	if g != in.group {
		in.changeGroup(now, g)
	}
	if g == nil {
		return
	}
	if in.absent && !absent {
		in.newReceiver() // What it has missed meanwhile is no loss.
	}
	in.absent = absent
	if !absent && !in.joined {
		in.join()
	}
}

func (in *inLeg) changeGroup(now time.Time, g *group) {
	if old := in.group; old != nil {
		if !in.closed {
			in.enableUnicast(now, "the group was removed")
		}
		in.receiver.SetActive(false) // The sender need not wait for this node.
		in.report(now)
		old.dropFlow(now, in.flow)
	}
	in.listener = listener{group: g, source: in.source}
	if g != nil {
		in.newReceiver()
		in.reason = "multicast is not proven"
		g.flows = append(g.flows, in.flow)
	}
}

func (in *inLeg) newReceiver() {
	in.receiver = reliable.NewReceiver(in.flow.streamTo(in.group.Group), in.next.Packet)
	in.lost = 0
}

func (in *inLeg) join() {
	cfg, g := &in.flow.is.cfg, in.group
	if _, specific := cfg.Network.Source(g.Group); specific && !in.source.IsValid() {
		return
	}
	err := cfg.Network.Join(g.Group, in.source)
	if err != nil && in.joinErr == nil {
		cfg.Log.Warn("cannot join a group: its data comes by unicast", "group", g.Address, "channel", g.Channel, "error", err)
	}
	in.joined = err == nil
	in.joinedFrom = in.source
	in.joinErr = err
}

// tellSource gives the neighbour the address that it must name to join g.
func (o *outLeg) tellSource(g *group) {
	source, specific := o.flow.is.cfg.Network.Source(g.Group)
	switch {
	case o.sender != nil:
	case o.flow.in != nil:
		source = o.flow.in.source
	default:
		return // No one multicasts the flow.
	}
	if specific && source.IsValid() && source != o.source {
		o.source = source
		o.send(wire.Source{Leg: o.leg, Address: source}.PDU())
	}
}

// A batch of bulkBatch datagrams is likely to be followed by more.
const bulkBatch = 16

// An Arrival is a datagram and its source.
type Arrival struct {
	From     netip.AddrPort
	Datagram reliable.Datagram
}

// Datagrams takes in datagrams of the groups that the island has opened. It keeps no
// reference to their buffers, and copies only those that are out of order.
func (is *Island) Datagrams(now time.Time, batch []Arrival) {
	is.inBulk = len(batch) >= bulkBatch
	var f *flow
	for i := range batch {
		a := &batch[i]
		if f == nil || f.stream != a.Datagram.Stream {
			f = is.streams[a.Datagram.Stream]
		}
		switch {
		case f == nil: // Its Start is still on the way, or it is not routed here.
		case a.Datagram.IsReport():
			for _, s := range f.senders {
				s.stream.Handle(now, a.From, a.Datagram)
			}
			f.touch()
		case f.in != nil: // Or else it is this node's own, come back.
			f.in.hear(now, a)
		}
	}
	is.heard = append(is.heard[:0], is.touched...)
	defer clear(is.heard)
	is.Poll(now)
	for _, f := range is.heard {
		if f.in != nil {
			f.in.eachReceiver((*reliable.Receiver).Keep)
		}
	}
	// Each batch of a stream puts off the deadline of the one before. To find the true one
	// now costs less than to be woken for it.
	if is.inBulk && is.due.Sub(now) < bulkAckPause {
		is.expire(now)
	}
}

func (in *inLeg) eachReceiver(do func(*reliable.Receiver)) {
	for _, r := range [...]*reliable.Receiver{in.receiver, in.direct} {
		if r != nil {
			do(r)
		}
	}
}

func (in *inLeg) hear(now time.Time, a *Arrival) {
	in.link.hearFrom(a.From.Addr())
	d := &a.Datagram
	switch {
	case in.group != nil && in.group.ID == d.Group:
		in.hearGroup(now, a)
	case in.direct != nil:
		in.direct.Handle(now, a.From, *d)
		in.flood.probes++
	}
	in.flow.touch()
}

func (in *inLeg) hearGroup(now time.Time, a *Arrival) {
	d := &a.Datagram
	if d.IsWarning() {
		in.warned(now)
		return
	}
	if in.absent { // Another flow keeps the node in the group.
		return
	}
	in.receiver.Handle(now, a.From, *d)
	c := &in.group.counters
	c.ReceivedBytes += uint64(d.Len())
	c.ReceivedPackets++
	c.LostPackets += in.receiver.Lost() - in.lost
	in.lost = in.receiver.Lost()

	in.holdDown.hear(now, in.traffic)
	in.flow.is.slow.hear(now)
	if octets := uint64(d.Len() - reliable.HeaderLen); d.IsRepair() {
		in.count(traffic{repeats: octets})
	} else {
		in.count(traffic{heard: octets})
	}
}

// count adds to the traffic by which the multicast path is judged.
func (in *inLeg) count(t traffic) {
	if in.group != nil {
		in.traffic.add(t)
		in.flow.is.slow.traffic.add(t)
	}
}

// report sends the multicast sender the report that is due, and returns when the next is.
func (in *inLeg) report(now time.Time) time.Time {
	return in.receiver.Poll(now, in.flow.is.sendDatagram)
}

// sendDatagram sends to one host.
func (is *Island) sendDatagram(to netip.AddrPort, d reliable.Datagram) {
	is.cfg.Counters.UnicastBytes += uint64(d.Len())
	is.cfg.Network.Send(to, d)
}
