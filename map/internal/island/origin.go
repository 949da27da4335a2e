package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// An origin is the data of one priority that enters the island from one MCS link, and
// must keep its order across flows (13.1). One more origin for each priority, the shared
// one, has the data whose order is this node's own: uniform data at the top provider, and
// all that comes from a link in an island.
//
// An origin's MCSPDUs wait in a batch until the next Poll, so that they share packets.
type origin struct {
	is       *Island
	priority mcspdu.Priority
	shared   bool

	last   *pointOfEntry // that had its latest data; nil if its next must have a barrier
	events uint64        // as counted then

	// The batch. It is empty while parts is.
	parts     []*pointOfEntry
	turns     []byte // for each MCSPDU, its index in parts
	barrier   bool
	witnessed bool
}

// linkOrigins has an MCS link's origin for each priority.
type linkOrigins [mcspdu.NumPriorities]origin

func (is *Island) newOrigins(shared bool) *linkOrigins {
	all := new(linkOrigins)
	for p := range all {
		all[p] = origin{is: is, priority: mcspdu.Priority(p), shared: shared}
	}
	return all
}

// SendData takes data from MCS, to be sent to every neighbour that MCS names.
func (is *Island) SendData(r *domain.Run) {
	// The flow is that of the PDUs as encoded, which is how its receivers see them.
	framed := r.Framed(is.cfg.Version)
	header := &is.header
	mcspdu.DecodeDataHeader(is.cfg.Version, framed.Bytes[x224.HeaderLen:], header)
	key := wire.FlowOf(header, r.Priority)
	if key.Channel == 0 {
		return // No one can join it, and MAP cannot name it.
	}
	is.entered++
	o, events := is.prepareOrigin(r, key)
	e := is.entryFor(entryKey{Flow: key})
	e.active = true
	e.flow.touch()
	// MCS sends a control PDU, which ends the batch, before it adds a link to a route.
	if e.batch != o || e.from != r.From {
		e.packBatch()
		e.route(r.From, header)
	}
	is.run = slices.AppendSeq(is.run[:0], x224.TSDUs(framed.Bytes))
	o.add(e, len(is.run), events)
	e.add(is.run, framed, r.Hold)
	e.stamp(r.Stamp, len(is.run))
	clear(is.run)
}

// prepareOrigin returns the origin of a run, and the count of the events that the run follows.
// If that is the shared origin, it first packs the batch of the link's own.
func (is *Island) prepareOrigin(r *domain.Run, key wire.Flow) (o *origin, events uint64) {
	p := r.Priority
	orderedHere := key.Uniform() && !key.Rising() && !r.From.Upward()
	if !orderedHere && !r.From.InIsland() {
		own := is.origins[r.From]
		if own == nil {
			own = is.newOrigins(false)
			is.origins[r.From] = own
		}
		return &own[p], r.From.Events(p) + is.expulsions
	}
	if own := is.origins[r.From]; own != nil {
		// The run lies between the link's own earlier and later data.
		own[p].witness()
		own[p].pack()
		own[p].last = nil
	}
	return &is.shared[p], is.events[p]
}

// Witness implements [domain.Island].
func (is *Island) Witness(from *domain.Link) {
	if own := is.origins[from]; own != nil {
		for p := range own {
			own[p].witness()
		}
	}
}

// witness makes all that comes later follow the origin's data so far.
func (o *origin) witness() {
	if len(o.parts) > 0 {
		o.witnessed = true
		o.is.events[o.priority]++
	} else if o.last != nil {
		o.last.witness()
	}
}

// add gives a flow's next n PDUs their place in the batch.
func (o *origin) add(e *pointOfEntry, n int, events uint64) {
	if len(o.parts) > 0 && (events != o.events || !o.takes(e, n)) {
		o.pack()
	}
	if len(o.parts) == 0 {
		o.begin(e, events)
	}
	if e.batch == nil {
		e.join(o, len(o.parts))
		o.parts = append(o.parts, e)
	}
	for range n {
		o.turns = append(o.turns, e.part)
	}
	o.last = e
	o.events = events
	e.lastOrigin = o
}

// takes reports whether the batch has room for n more PDUs of a flow.
func (o *origin) takes(e *pointOfEntry, n int) bool {
	switch {
	case e.batch == o && len(o.parts) == 1:
		return true
	case len(o.turns)+n > wire.MaxTurns:
		return false
	case e.batch == o:
		return true
	}
	return len(o.parts) < wire.MaxPermits && e.mayInterleave(o.parts[0])
}

// begin starts a batch with a flow's data.
func (o *origin) begin(e *pointOfEntry, events uint64) {
	if o.last != nil && o.last != e {
		o.last.witness()
	}
	continues := o.last == e && e.lastOrigin == o && events == o.events
	o.barrier = !continues
	o.witnessed = o.shared
	is := o.is
	is.batches[o.priority] = append(is.batches[o.priority], o)
}

// packIfReady packs the batch, unless one of its flows has a reason to wait.
func (o *origin) packIfReady(now time.Time) {
	for _, e := range o.parts {
		if wait := e.prepareToPack(now); wait {
			return
		}
	}
	o.pack()
}

// pack makes packets of the batch, and sends them.
func (o *origin) pack() {
	if len(o.parts) == 0 {
		return
	}
	is := o.is
	waiting := &is.batches[o.priority]
	interleaved := len(o.parts) > 1
	// A barrier may be there because of data that is still in an older batch.
	for (o.barrier || interleaved) && (*waiting)[0] != o {
		(*waiting)[0].pack()
	}
	i := slices.Index(*waiting, o)
	*waiting = slices.Delete(*waiting, i, i+1)

	switch {
	case interleaved:
		o.packInterleaved()
	case o.barrier:
		f := o.parts[0].flow
		is.permit([]part{{flow: f, barrier: wire.BarrierAt(f.log.next.Packet)}}, nil)
		o.parts[0].pack(f.permitted)
	default:
		o.parts[0].pack(wire.NoBarrier)
	}
	if o.witnessed || interleaved {
		o.witnessParts()
	}
	clear(o.parts)
	o.parts = o.parts[:0]
	o.turns = o.turns[:0]
}

// packInterleaved packs each flow's PDUs together, and tells the neighbours their order.
func (o *origin) packInterleaved() {
	parts := make([]part, len(o.parts))
	for i, e := range o.parts {
		first := e.flow.log.next.Packet
		e.pack(wire.BarrierAt(first))
		parts[i] = part{flow: e.flow, barrier: wire.BarrierAt(first), packets: int(e.flow.log.next.Packet - first)}
	}
	o.is.permit(parts, o.turns)
}

func (o *origin) witnessParts() {
	for _, e := range o.parts {
		if o.shared {
			e.flow.witness(e.flow.log.next.Packet) // This is no event for the origin itself.
		} else {
			e.witness()
		}
	}
}

// packAll packs all PDUs that wait, so that what is sent next follows them.
func (is *Island) packAll() {
	for p := range is.batches {
		for len(is.batches[p]) > 0 {
			is.batches[p][0].pack()
		}
	}
}

// forgetOrigins drops the origins that have no flow left to keep in order.
func (is *Island) forgetOrigins() {
	for link, own := range is.origins {
		inUse := false
		for p := range own {
			o := &own[p]
			inUse = inUse || len(o.parts) > 0 || (o.last != nil && !o.last.flow.ended)
		}
		if !inUse {
			delete(is.origins, link)
		}
	}
}
