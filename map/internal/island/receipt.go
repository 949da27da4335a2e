package island

import (
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// This file has the credit for MCS control PDUs (13.2). They are numbered on each
// connection, and each keeps the credit of the request that caused it until it is taken.
// They are for different users, so one that a stalled user does not take must not keep
// those behind it from being acknowledged.

// controlOctets is what a control PDU counts for.
const controlOctets = 256

// controlHolds keeps the holds on the control PDUs that a link has sent.
type controlHolds struct {
	base  reliable.Seq // all before this are acknowledged
	holds ring.Queue[*credit.Hold]
}

func (c *controlHolds) add(h *credit.Hold) { c.holds.Push(h) }

// acknowledge releases what an acknowledgement covers, and reports whether it was news.
func (c *controlHolds) acknowledge(a wire.Ack) bool {
	end := min(a.Packet, c.base+reliable.Seq(c.holds.Len()))
	if end <= c.base {
		return false
	}
	if a.Alone {
		h := c.holds.At(int(end - 1 - c.base))
		(*h).Release()
		*h = nil
		return false
	}
	for ; c.base < end; c.base++ {
		c.holds.Pop().Release()
	}
	return true
}

func (c *controlHolds) releaseAll() {
	for c.holds.Len() > 0 {
		c.holds.Pop().Release()
	}
}

// receipts tracks which of a neighbour's control PDUs have been taken.
type receipts struct {
	link  *Link
	base  reliable.Seq     // all before this have been
	taken ring.Queue[bool] // from base on
	count reliable.Seq     // of all that have been

	unreported []reliable.Seq // taken since the last acknowledgement
	reported   reliable.Seq   // base, as last acknowledged
}

// A receipt is the hold on one control PDU.
type receipt struct {
	credit.Hold
	receipts *receipts
	number   reliable.Seq
}

// track returns a hold for the next control PDU.
func (r *receipts) track() *credit.Hold {
	next := &receipt{receipts: r, number: r.base + reliable.Seq(r.taken.Len())}
	next.Init(next)
	r.taken.Push(false)
	return &next.Hold
}

// outstanding counts the PDUs that have yet to be taken.
func (r *receipts) outstanding() int { return int(r.base-r.count) + r.taken.Len() }

// Taken implements credit.Source.
func (t *receipt) Taken() {
	r := t.receipts
	*r.taken.At(int(t.number - r.base)) = true
	r.count++
	r.unreported = append(r.unreported, t.number)
	for r.taken.Len() > 0 && *r.taken.At(0) {
		r.taken.Pop()
		r.base++
	}
	r.link.touch()
}

// report appends the acknowledgements for the PDUs that were taken since the last call.
func (r *receipts) report(acks wire.Acks) wire.Acks {
	switch {
	case len(r.unreported) == 0:
	case !r.link.ordered:
		// This neighbour takes only a number, which then says how many, but not which.
		acks = append(acks, wire.Ack{Leg: wire.ControlLeg, Packet: r.count})
	default:
		if r.reported < r.base {
			r.reported = r.base
			acks = append(acks, wire.Ack{Leg: wire.ControlLeg, Packet: r.base})
		}
		for _, n := range r.unreported {
			if n >= r.base {
				acks = append(acks, wire.Ack{Leg: wire.ControlLeg, Packet: n + 1, Alone: true})
			}
		}
	}
	r.unreported = r.unreported[:0]
	return acks
}
