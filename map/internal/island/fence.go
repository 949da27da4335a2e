package island

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// This file is the sending side of the order across flows; step.go is the receiving side.
//
// Packets are witnessed at a node once something that it sends later could be an answer to
// them. That is so for all that it has delivered. At the point of entry it is so only when
// they have had a receiver there, their sender has gone on to something else, or a neighbour
// says that it has had them. Until then no one waits for them, however slow their channel.
//
// Before each permit, Start and control PDU, a link sends a fence for each flow that has been
// witnessed further since its last. That includes the flows that come from the neighbour,
// since multicast may have brought them here first.

// witness notes that the packets before n are witnessed, and reports whether that is new.
func (f *flow) witness(n reliable.Seq) bool {
	if n <= f.witnessed {
		return false
	}
	f.witnessed = n
	for _, o := range f.outLegs {
		o.link.owesFence(&o.legFence)
	}
	if f.in != nil {
		f.in.link.owesFence(&f.in.legFence)
	}
	return true
}

// A legFence is what a link has told its neighbour to wait for, of one leg's flow.
type legFence struct {
	flow   *flow
	fenced reliable.Seq
	owed   bool // it is in Link.unfenced
	closed bool // the leg has ended, which the neighbour waits for anyway
}

func (l *Link) owesFence(leg *legFence) {
	if l.ordered && !leg.owed && !leg.closed {
		leg.owed = true
		p := leg.flow.key.Priority
		l.unfenced[p] = append(l.unfenced[p], leg)
	}
}

// sendOrder sends an Order behind the fences that are owed at its priority. It sends
// nothing if that would say nothing.
func (l *Link) sendOrder(o wire.Order) {
	p := o.Priority
	for _, leg := range l.unfenced[p] {
		leg.owed = false
		f := leg.flow
		if leg.closed || f.witnessed <= leg.fenced {
			continue
		}
		if len(o.Fences) == wire.MaxFences {
			l.send(queueOf(p), wire.Framed(wire.Order{Priority: p, Fences: o.Fences}.PDU()))
			o.Fences = nil
		}
		leg.fenced = f.witnessed
		o.Fences = append(o.Fences, wire.Fence{Stream: f.stream, Packet: f.witnessed})
	}
	l.unfenced[p] = emptied(l.unfenced[p])
	if len(o.Fences) > 0 || len(o.Permits) > 0 || o.BehindAll {
		l.send(queueOf(p), wire.Framed(o.PDU()))
	}
}

// fence makes what is sent next at a priority follow all that has been witnessed at it.
func (l *Link) fence(p mcspdu.Priority) { l.sendOrder(wire.Order{Priority: p}) }

// fenceControl makes the next control PDU follow the data of top priority, or of all.
func (l *Link) fenceControl(all bool) {
	if all {
		for p := mcspdu.PriorityTop + 1; p <= mcspdu.PriorityLow; p++ {
			l.fence(p)
		}
		l.outbox.promote()
		l.legEnded = false
	}
	if l.ordered {
		l.sendOrder(wire.Order{Priority: mcspdu.PriorityTop, BehindAll: all})
		return
	}
	// This neighbour knows only the fence flag, and delivers unicast as it comes.
	for _, o := range l.outLegList {
		f := o.flow
		concerned := all || f.key.Priority == mcspdu.PriorityTop
		if concerned && o.offConnection() && o.fenced < f.log.next.Packet {
			o.fenced = f.log.next.Packet
			l.send(controlQueue, o.sequenceNumber(f.log.next, true))
		}
	}
}

// A part is the packets of one flow that a permit is for.
type part struct {
	flow    *flow
	barrier wire.Barrier
	packets int // if the part is interleaved with others
}

// permit lets flows of one priority pass a barrier each, here and at the neighbours. With
// several parts, turns has the index of each MCSPDU's part, in the order of delivery.
func (is *Island) permit(parts []part, turns []byte) {
	links := is.permitted[:0]
	for i, p := range parts {
		p.flow.permitted = max(p.flow.permitted, p.barrier)
		for _, o := range p.flow.outLegs {
			l := o.link
			if !l.ordered {
				continue
			}
			if len(l.permits) == 0 {
				links = append(links, l)
			}
			l.permits = append(l.permits, wire.Permit{Leg: o.leg, Barrier: p.barrier, Packets: p.packets})
			l.permitParts = append(l.permitParts, byte(i))
			if p.packets > 0 {
				o.counted = p.barrier.Packet() + reliable.Seq(p.packets)
			}
		}
	}
	for _, l := range links {
		order := wire.Order{Priority: parts[0].flow.key.Priority, Permits: l.permits}
		switch len(l.permits) {
		case 1:
		case len(parts):
			order.Turns = turns
		default:
			order.Turns = turnsOf(l.permitParts, turns)
		}
		l.sendOrder(order)
		l.permits = l.permits[:0]
		l.permitParts = l.permitParts[:0]
	}
	is.permitted = emptied(links)
}

// turnsOf returns the turns of some of the parts, by their index among those.
func turnsOf(parts, turns []byte) []byte {
	var some []byte
	for _, turn := range turns {
		if i, found := slices.BinarySearch(parts, turn); found {
			some = append(some, byte(i))
		}
	}
	return some
}
