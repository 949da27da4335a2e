package island

import (
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An inLeg is a flow as it comes from a neighbour. Its packets arrive in order, by either
// path, and are delivered when their turn has come: see deliver.go.
type inLeg struct {
	setIndex
	legFence // has the flow, and is closed once the End has come
	link     *Link
	leg      wire.Leg
	previous *flow // the same stream's on an earlier leg, until this one is opened

	// Arrival.
	next           wire.Position      // after the packets that have arrived
	cursor         reliable.Seq       // the number of the next packet on the connection
	direct         *reliable.Receiver // of unreliable unicast; nil for a reliable flow
	directHoldDown holdDown
	listener
	tuning

	// Packets whose turn has come gather here until the end of a batch of input. They
	// still lie in its buffers, and Framed has the bare MAPData.
	gathered  []wire.Packet
	frames    []mappdu.Frame
	nextFrame uint16 // after them
	stamps    legStamps
	// The packets after those wait here, as copies.
	waiting ring.Queue[waitingPacket]
	slab    wire.Slab

	// Delivery.
	opened       bool // the Start has had its turn
	asksProxy    bool
	entering     bool         // MCS gets the data to send on, with this node as its point of entry
	purgedBefore reliable.Seq // the packets before this are for a channel that a merge has purged
	purged       bool         // so are those that were last routed
	assembler    wire.Assembler
	pdus         [][]byte
	ledger       ledger
	midMessage   map[mcspdu.UserID]bool // of an unreliable flow: whose message is intact so far

	ack, acked wire.Ack // as it stands, and as last sent
	ackQueued  bool
	unsettled  bool         // it is closed, and has yet to have its final acknowledgement
	successor  *credit.Hold // on what the stream's next leg has taken up from this one
}

// A waitingPacket has arrived before its turn.
type waitingPacket struct {
	wire.Packet // Framed has the bare MAPData, or nothing for a hole
	barrier     wire.Barrier
	forward     bool
}

func (p waitingPacket) isHole() bool { return len(p.Framed) == 0 }

// start takes in a Start.
func (l *Link) start(s wire.Start) error {
	is := l.is
	if err := l.checkStart(s); err != nil {
		return err
	}
	f := is.addFlow(s.Flow, s.Stream, s.Position, s.Size)
	f.permitted = s.Permitted
	f.nextStamp = s.Stamp
	f.byProxy = s.ByProxy || s.Flow.Proxy()
	in := &inLeg{
		legFence: legFence{flow: f, fenced: s.Packet}, link: l, leg: s.Leg, previous: is.departed.flow(s.Stream),
		next: s.Position, cursor: s.Packet, stamps: legStamps{next: s.Stamp},
		tuning:    tuning{reason: "the channel has no group", holdDown: is.departed.holdDown(s.Flow)},
		asksProxy: s.AsksProxy && l.ordered && !s.Flow.Uniform(),
		entering:  s.Flow.Proxy(),
		assembler: wire.Assembler{Max: is.cfg.MaxMCSPDU},
		ledger:    ledger{flow: f, taken: s.Packet},
		acked:     wire.Ack{Leg: s.Leg, Packet: s.Packet, Paths: wire.Paths{Unicast: true}},
	}
	in.ack = in.acked
	if s.Flow.Unreliable {
		in.midMessage = map[mcspdu.UserID]bool{}
		in.direct = reliable.NewReceiver(f.streamTo(l.cfg.Terms.Datagrams), s.Packet)
	}
	f.in = in
	l.inLegs[s.Leg] = in
	l.inLegOf[s.Flow] = in
	l.flowsIn++
	l.sequences.push(s.Flow.Priority, startStep{in})
	return nil
}

func (l *Link) checkStart(s wire.Start) error {
	cfg := &l.is.cfg
	same := l.is.streams[s.Stream]
	streamRuns := same != nil && (same.in == nil || same.in.link != l || !same.in.closed)
	switch {
	case streamRuns || l.inLegs[s.Leg] != nil || l.inLegOf[s.Flow] != nil:
		return fmt.Errorf("started a flow on channel %d that is running", s.Flow.Channel)
	case l.flowsIn >= cfg.MaxFlows:
		return fmt.Errorf("%w: more than %d", ErrTooManyFlows, cfg.MaxFlows)
	case s.Size < arbitration.MinPayload || s.Size > cfg.Payload:
		return fmt.Errorf("started a flow with packets of %d octets, where %d were arbitrated", s.Size, cfg.Payload)
	case s.Flow.Type != mappdu.DataNonuniform && s.Flow.Rising() == l.mcs.Upward():
		return fmt.Errorf("sent uniform or proxy data on channel %d the wrong way", s.Flow.Channel)
	case int(s.Flow.Priority) >= cfg.Priorities:
		return fmt.Errorf("started a flow at priority %d, of %d", s.Flow.Priority, cfg.Priorities)
	}
	return nil
}

// open begins delivery.
func (in *inLeg) open() {
	in.opened = true
	if f := in.flow; f.nextStamp.Sent != 0 {
		before := f.key.Header()
		before.Stamp = f.nextStamp.Plus(-1) // That MCSPDU may have begun before the leg did.
		f.is.cfg.MCS.Skip(in.link.mcs, &before)
	}
	if old := in.previous; old != nil && old.key == in.flow.key && old.in.link == in.link {
		in.takeUp(old)
	}
	in.previous = nil
	in.route()
	in.deliverArrived()
}

// takeUp goes on from where the same stream's last leg had come, unless this one starts
// later. Multicast can put a node ahead of its neighbour, so a flow that is left and joined
// again may start at packets that were delivered the first time. And where two senders take
// turns at one flow identifier, a leg may end and start again within an MCSPDU.
func (in *inLeg) takeUp(old *flow) {
	f := in.flow
	at := old.log.next
	if at.Packet < f.log.next.Packet {
		return
	}
	for n := f.log.next.Packet; n < at.Packet && in.waiting.Len() > 0; n++ {
		in.popWaiting()
	}
	f.log.skipTo(at)
	f.permitted = max(f.permitted, old.permitted)
	in.inherit(old.in, at.Packet)
	in.assembler = old.in.assembler
	in.midMessage = old.in.midMessage
	in.stamps = old.in.stamps
	f.nextStamp = old.nextStamp
	old.in.assembler = wire.Assembler{}
	old.in.stamps.queue = nil
	if in.next.Packet < at.Packet {
		in.next = at
	}
}

// close takes in the End: no more packets arrive.
func (in *inLeg) close(now time.Time) {
	l, f := in.link, in.flow
	if in.owed {
		l.fence(f.key.Priority) // The neighbour may have yet to hear of all that came here.
	}
	in.closed = true
	in.listen(now, nil)
	in.direct = nil
	delete(l.inLegs, in.leg)
	delete(l.inLegOf, f.key)
	if l.settles(f) {
		in.unsettled = true
		l.closedLegs.add(in)
	}
	l.is.departed.add(now, f)
	f.wakeWaiters()
}

// end ends the flow. What still waits for a permit was never meant for this node.
func (in *inLeg) end(now time.Time) {
	if !in.closed {
		in.close(now)
	}
	for in.waiting.Len() > 0 {
		in.popWaiting()
	}
	in.waiting = ring.Queue[waitingPacket]{}
	in.gathered, in.frames, in.pdus = nil, nil, nil
	in.slab = wire.Slab{}
	in.previous = nil
	in.link.flowsIn--
	in.flow.end(now)
}

// exhausted reports whether the leg has nothing more to deliver, now or later.
func (in *inLeg) exhausted() bool { return in.closed && in.waiting.Len() == 0 }

// unicast takes in a MAPData from the connection, as p and as its octets.
func (in *inLeg) unicast(now time.Time, p *wire.Received, octets []byte) error {
	in.cursor++
	if in.cursor <= in.next.Packet { // The group was faster.
		in.count(traffic{repeats: uint64(len(octets))})
		in.noteForward(now, &p.Data)
		return nil
	}
	return in.arrive(now, p, octets)
}

// arrive takes in the flow's next packet.
func (in *inLeg) arrive(now time.Time, p *wire.Received, octets []byte) error {
	f := in.flow
	frame := p.Descriptor.Value.Sequence
	switch {
	case p.Barrier > wire.BarrierAt(in.next.Packet):
		return fmt.Errorf("channel %d: packet %d names a barrier that lies after it", f.key.Channel, in.next.Packet)
	case len(octets) > f.size:
		return fmt.Errorf("channel %d: a packet of %d octets, where %d is the most", f.key.Channel, len(octets), f.size)
	case frame != in.next.Frame && !f.key.Unreliable: // A hole may have had any number of frames.
		return fmt.Errorf("channel %d: frame %d came in place of %d", f.key.Channel, frame, in.next.Frame)
	}
	in.noteForward(now, &p.Data)
	in.next = wire.Position{Packet: in.next.Packet + 1, Frame: frame + uint16(len(p.Frames))}
	f.is.arrivals++
	in.count(traffic{arrived: uint64(len(octets))})

	packet := waitingPacket{wire.Packet{Framed: octets, Frame: frame}, p.Barrier, p.Descriptor.Value.UnicastForward}
	if in.waiting.Len() == 0 && p.Barrier <= f.permitted && !in.beginsProxy(&packet) && in.deliversOrPauses() {
		in.gather(packet.Packet, p)
		return nil
	}
	packet.Framed = in.slab.Copy(octets)
	in.pushWaiting(packet)
	return nil
}

func (in *inLeg) pushWaiting(p waitingPacket) {
	in.waiting.Push(p)
	in.link.waitingOctets += len(p.Framed) + 1
}

func (in *inLeg) popWaiting() waitingPacket {
	p := in.waiting.Pop()
	in.link.waitingOctets -= len(p.Framed) + 1
	return p
}

// arrived ends a batch of arrivals.
func (in *inLeg) arrived() {
	if in.next.Packet != in.deadFor {
		in.deadFor = in.next.Packet
		in.deadCount = 0
		in.eachReceiver(func(r *reliable.Receiver) { r.Skip(in.next.Packet) })
		in.flow.touch()
		in.link.touch() // A step may have waited for this.
	}
	in.deliverArrived()
}

// read takes in the packets that have come as datagrams. It returns when an unreliable
// flow is to give up on the next that is missing.
func (in *inLeg) read(now time.Time, r *reliable.Receiver) (time.Time, error) {
	defer in.arrived()
	r.Skip(in.next.Packet)
	for {
		due := r.GiveUp(now)
		from := r.Next()
		for {
			octets, ok := r.Read()
			if !ok {
				break
			}
			if err := in.readPacket(now, octets); err != nil {
				return due, err
			}
		}
		if r.Next() == from || !in.flow.key.Unreliable {
			return due, nil
		}
	}
}

func (in *inLeg) readPacket(now time.Time, octets []byte) error {
	f := in.flow
	is := f.is
	if len(octets) == 0 && f.key.Unreliable {
		in.arriveHole()
		return nil
	}
	isData, err := is.data.Decode(octets)
	if err != nil {
		return err
	}
	if !isData || !is.data.Descriptor.Present {
		return errors.New("it is not a flow's MAPData")
	}
	key, err := wire.Identify(&is.data.Data, is.cfg.Version, is.cfg.Priorities, in.link.mcs.Upward())
	if err != nil {
		return err
	}
	if key != f.key {
		return errors.New("it belongs to another flow")
	}
	return in.arrive(now, &is.data, octets)
}

func (in *inLeg) serve(now time.Time) time.Time {
	f := in.flow
	if in.link.closed || in.closed {
		in.acknowledgeClosed()
		return time.Time{}
	}
	in.checkFlood(now)
	due := deadline.Earliest(in.tune(now), in.readDirect(now))
	beyond := f.trim()
	couldLeaveUnicast := f.forward && in.proven(now)
	in.ack.Packet = min(in.ledger.taken, f.settled())
	in.ack.Unicast = beyond.Unicast || in.path != byMulticast
	in.ack.Multicast = beyond.Multicast || in.path == byMulticast || couldLeaveUnicast
	in.ack.Bridged = beyond.Bridged
	in.link.acknowledge(in)
	return due
}
