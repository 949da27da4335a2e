package island

import (
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// To deliver packets is to relay them to the neighbours on their route, and to hand their
// MCSPDUs to MCS. Both happen when the packets' turn has come, not when they arrive, so the
// route is the one that the control PDUs before them have left.

// deliversOrPauses reports whether the leg's packets can be delivered, barriers aside.
// Like the link's method, it pauses the island if a merge is why they cannot.
func (in *inLeg) deliversOrPauses() bool {
	return in.opened && !in.flow.ended && in.link.deliversOrPauses()
}

// relays reports whether the packets go on as they are. Uniform data on its way up goes
// hop by hop instead, since any node may be its top provider.
func (in *inLeg) relays() bool { return !in.entering && !in.flow.key.Rising() }

// beginsProxy reports whether p is the first packet that this node is the proxy for.
func (in *inLeg) beginsProxy(p *waitingPacket) bool { return p.forward && in.asksProxy && !in.entering }

func (in *inLeg) gather(p wire.Packet, data *wire.Received) {
	in.gathered = append(in.gathered, p)
	in.frames = append(in.frames, data.Frames...)
	in.nextFrame = p.Frame + uint16(len(data.Frames))
	if !in.flow.key.Unreliable {
		in.stamps.gather(data)
	}
}

// gatherWaiting gathers the first packet that waits.
func (in *inLeg) gatherWaiting() {
	p := in.popWaiting()
	if p.isHole() {
		in.gatherHole(p.Packet)
		return
	}
	if in.beginsProxy(&p) {
		in.deliverGathered()
		in.flow.finishLegs()
		in.entering = true
		in.meetBarrier()
	}
	data := &in.flow.is.waited
	_, _ = data.Decode(p.Framed) // It did when it arrived.
	in.gather(p.Packet, data)
}

// deliverArrived delivers the packets whose turn has come.
func (in *inLeg) deliverArrived() {
	for in.waiting.Len() > 0 && in.deliversOrPauses() {
		if in.nextToGather() == in.purgedBefore {
			in.deliverGathered()
		}
		if barrier := in.nextBarrier(); barrier > in.flow.permitted {
			if in.link.ordered {
				break
			}
			// This neighbour sends no permits, but those beyond may wait for one.
			in.deliverGathered()
			in.permit(barrier)
		}
		in.gatherWaiting()
	}
	in.deliverGathered()
}

// nextBarrier returns the barrier that the first waiting packet lies behind. A hole names
// none, yet a node beyond may have the packet, and wait for a permit. If the neighbour sends
// no permits, the last of a run of holes therefore counts as a barrier.
func (in *inLeg) nextBarrier() wire.Barrier {
	first := in.waiting.At(0)
	endsHoles := first.isHole() && (in.waiting.Len() == 1 || !in.waiting.At(1).isHole())
	if endsHoles && !in.link.ordered {
		return wire.BarrierAt(in.nextToGather())
	}
	return first.barrier
}

func (in *inLeg) nextToGather() reliable.Seq {
	return in.flow.log.next.Packet + reliable.Seq(len(in.gathered))
}

// permit lets the flow pass a barrier, here and beyond.
func (in *inLeg) permit(b wire.Barrier) {
	in.meetBarrier()
	in.flow.is.permit([]part{{flow: in.flow, barrier: b}}, nil)
}

// meetBarrier makes what this node sends for the packets after a barrier follow all that
// came before it.
func (in *inLeg) meetBarrier() {
	is, p := in.flow.is, in.flow.key.Priority
	if in.relays() {
		is.shared[p].pack() // It may have what came before from this neighbour.
		in.route()
	} else {
		// They enter another flow here, which then needs a barrier of its own: what they
		// follow may have turned down before it came to this node.
		is.events[p]++
	}
}

// nextRoute returns the neighbours that MCS names for the flow's next packets.
func (in *inLeg) nextRoute() []*domain.Link {
	is := in.flow.is
	is.relayRoute = is.relayRoute[:0]
	if in.relays() && !in.purged {
		is.relayHeader = in.flow.key.Header()
		is.relayRoute = is.cfg.MCS.Route(is.relayRoute, is, in.link.mcs, &is.relayHeader)
	}
	return is.relayRoute
}

// route gives the flow an outLeg to each of those neighbours, and to no other.
func (in *inLeg) route() {
	f := in.flow
	in.purged = f.log.next.Packet < in.purgedBefore
	if route := in.nextRoute(); !f.follows(route) {
		f.is.shared[f.key.Priority].pack()
		f.follow(route)
	}
}

// prune ends the outLegs if MCS has ceased to take the flow's data.
func (in *inLeg) prune() {
	if len(in.nextRoute()) == 0 {
		in.flow.finishLegs()
	}
}

// deliverGathered delivers the packets that have gathered.
func (in *inLeg) deliverGathered() {
	if len(in.gathered) == 0 || in.link.closed {
		return
	}
	is := in.flow.is
	in.route()
	assembleErr := in.relayAndAssemble(&is.assembly)

	decoded := slices.Grow(is.pdus[:0], len(in.pdus))[:len(in.pdus)]
	kept := in.pdus[:0]
	octets := 0
	var wrong []byte
	var decodeErr error
	for i, pdu := range in.pdus {
		d := &decoded[len(kept)]
		decodeErr = in.decode(pdu, d, decoded[:len(kept)])
		if decodeErr != nil {
			wrong = pdu
			break
		}
		d.Stamp = in.stamps.of(i)
		if in.passes(d) {
			kept = append(kept, pdu)
			octets += len(pdu)
		}
	}
	hold := in.ledger.track(in.flow.log.next.Packet, octets)
	if key := in.flow.key; key.Proxy() && key.Rising() && len(kept) > 0 {
		in.echo(kept, decoded[:len(kept)], hold)
	}
	in.handToMCS(decoded[:len(kept)], hold)
	is.pdus = emptied(decoded)
	in.forgetPDUs()
	if decodeErr != nil {
		in.link.Reject(wrong, decodeErr)
	} else if assembleErr != nil {
		in.link.fail(assembleErr)
	}
}

// forgetPDUs lets go of the assembled MCSPDUs, and of their stamps.
func (in *inLeg) forgetPDUs() {
	in.stamps.drop(len(in.pdus))
	in.pdus = emptied(in.pdus)
}

// relayAndAssemble sends the gathered packets on, and puts the MCSPDUs that they complete
// in in.pdus. Some of those lie in scratch.
func (in *inLeg) relayAndAssemble(scratch *[]byte) (err error) {
	f := in.flow
	in.pdus, err = in.assembler.AddIn(scratch, in.pdus[:0], in.frames)
	f.advanced(in.pdus)
	f.nextStamp = in.stamps.next
	if len(f.outLegs) > 0 {
		f.append(copyFramed(in.gathered), in.gathered, in.nextFrame)
	} else {
		f.log.skipTo(wire.Position{Packet: in.nextToGather(), Frame: in.nextFrame})
	}
	// A hole may lie at a barrier whose permit is still to come, so only a fence witnesses it.
	if len(in.frames) > 0 {
		f.witness(f.log.next.Packet)
	}
	if in.relays() {
		f.is.events[f.key.Priority]++
	}
	in.gathered = emptied(in.gathered)
	in.frames = emptied(in.frames)
	in.link.touch() // A fence may have waited for this.
	if err != nil {
		return fmt.Errorf("channel %d: %w", f.key.Channel, err)
	}
	return nil
}

// copyFramed copies bare packets into one buffer, framed for a connection, and points
// them there. The log then pins no socket's buffer.
func copyFramed(packets []wire.Packet) []byte {
	size := 0
	for _, p := range packets {
		size += x224.HeaderLen + len(p.Framed)
	}
	buf := make([]byte, 0, size)
	for i, p := range packets {
		if len(p.Framed) == 0 {
			continue
		}
		start := len(buf)
		buf = append(x224.AppendHeader(buf, len(p.Framed)), p.Framed...)
		packets[i].Framed = buf[start:]
	}
	return buf
}

// decode reads into d the PDU that follows some sound ones of the same flow.
func (in *inLeg) decode(pdu []byte, d *mcspdu.Data, sound []mcspdu.Data) error {
	f := in.flow
	cfg := &f.is.cfg
	isData, err := f.is.decoder.Decode(cfg.Version, pdu, d)
	if err != nil {
		return err
	}
	if isData && len(sound) > 0 && d.SameRun(&sound[0]) {
		return nil
	}
	// MCS has routed the flow by its key, so each PDU must bear that out.
	if !isData || !f.key.Holds(d, min(d.Priority, mcspdu.Priority(cfg.Priorities-1))) {
		return fmt.Errorf("the flow on channel %d holds a PDU that is not its own", f.key.Channel)
	}
	return nil
}

// passes reports whether a PDU is to reach MCS.
func (in *inLeg) passes(d *mcspdu.Data) bool {
	return !in.purged && (!in.flow.key.Unreliable || in.intact(d))
}

// handToMCS gives MCS some PDUs, and the caller's reference to their hold.
func (in *inLeg) handToMCS(pdus []mcspdu.Data, hold *credit.Hold) {
	is := in.flow.is
	entered := is.entered
	if in.entering {
		is.cfg.MCS.Enter(in.link.mcs, pdus, hold)
	} else {
		is.cfg.MCS.Data(in.link.mcs, pdus, hold)
	}
	if !in.relays() && is.entered == entered {
		is.events[in.flow.key.Priority]++ // They have ended here, where a user may answer them.
	}
	hold.Release()
}
