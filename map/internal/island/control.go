package island

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// maxWaiting bounds the control PDUs and fences that wait at a fence. The peer's
// own quotas keep it far below this.
const maxWaiting = 1 << 20

// controls is a link's state for MCS control PDUs.
//
// On one TC, a control PDU cannot overtake top-priority data (13.1). Here that
// data may go by multicast, so the sender puts a fence before the PDU, and the
// receiver holds the PDU until the flow has arrived up to the fence. Arrival does
// not depend on anyone reading, so a slow receiver delays no control PDU.
type controls struct {
	sent  reliable.Seq
	debts debts

	assembler wire.Assembler
	waiting   ring.Queue[waiter]
	received  reliable.Seq
	ledger    ledger
}

// A waiter is a fence, or else a PDU.
type waiter struct {
	fence *flow
	at    reliable.Seq
	pdu   mcspdu.PDU // nil for one to discard (13.11)
}

// SendControl sends an MCS control PDU.
func (l *Link) SendControl(p mcspdu.PDU) {
	is := l.is
	octets, err := mcspdu.Append(nil, is.cfg.Version, p)
	if err != nil {
		if !errors.Is(err, mcspdu.ErrNoEquivalent) {
			is.cfg.Log.Error("cannot encode a PDU", "pdu", p.Name(), "peer", l.cfg.Peer, "error", err)
		}
		return
	}
	is.packAll()
	// A PDU that ends the right to send or to receive follows data of any priority.
	lowest := mcspdu.PriorityLow
	switch p := p.(type) {
	case *mcspdu.DisconnectProviderUltimatum, *mcspdu.RejectMCSPDUUltimatum:
		for len(l.outletList) > 0 {
			l.outletList[len(l.outletList)-1].finish()
		}
	case *mcspdu.DetachUserRequest:
		is.retire(p.Users)
		is.eachRising(p.Users, func(e *entry) { e.farewell = detachRising })
	case *mcspdu.DetachUserIndication:
		is.retire(p.Users)
	case *mcspdu.PurgeChannelsIndication:
		is.retire(p.DetachUsers)
	case *mcspdu.ChannelJoinConfirm:
		// If it overtook the data of an earlier join, a gap would follow that data.
		joinedBefore := func(o *outlet) bool { return o.flow.key.Channel == p.Requested }
		if !l.outbox.ending && !slices.ContainsFunc(l.outletList, joinedBefore) {
			lowest = mcspdu.PriorityTop
		}
	case *mcspdu.ChannelDisbandRequest, *mcspdu.ChannelDisbandIndication,
		*mcspdu.ChannelExpelRequest, *mcspdu.ChannelExpelIndication:
	default:
		lowest = mcspdu.PriorityTop
	}
	l.fence(lowest)
	is.packer.Size = is.cfg.Payload
	l.send(control, is.packer.Control(octets))
	l.sent++
	l.debts.add(l.sent, is.cfg.MCS.ControlHold().Retain())
}

// fence makes the next control PDU follow all data down to a priority.
func (l *Link) fence(lowest mcspdu.Priority) {
	if lowest > mcspdu.PriorityTop {
		l.outbox.promote()
	}
	for _, o := range l.outletList {
		if f := o.flow; o.offLine() && f.key.Priority <= lowest && max(o.acked, o.fenced) < f.next.Packet {
			o.fenced = f.next.Packet
			l.send(control, o.sequenceNumber(f.next, true))
		}
	}
}

// receiveControls takes in a MAPData that has no descriptor.
func (l *Link) receiveControls(frames []mappdu.Frame) error {
	pdus, err := l.assembler.Add(nil, frames)
	for _, octets := range pdus {
		p, err := mcspdu.Decode(l.is.cfg.Version, octets)
		if _, isData := p.(*mcspdu.Data); isData {
			return fmt.Errorf("%s outside any flow", p.Name())
		}
		if err != nil && !errors.Is(err, mcspdu.ErrUnknownPDU) {
			l.Reject(octets, err)
			return nil
		}
		l.waiting.Push(waiter{pdu: p})
		l.runControls()
	}
	return err
}

// runControls hands MCS the PDUs that no fence holds back.
func (l *Link) runControls() {
	for l.waiting.Len() > 0 && !l.closed {
		if w := l.waiting.At(0); w.fence != nil && !w.fence.ended && w.fence.next.Packet < w.at {
			break
		}
		w := l.waiting.Pop()
		if w.fence != nil {
			continue
		}
		l.received++
		hold := l.ledger.lend(l.received, controlOctets)
		if w.pdu != nil {
			if l == l.is.upward {
				l.is.noteDepartures(w.pdu)
			}
			l.is.cfg.MCS.Control(l.mcs, w.pdu, hold)
		}
		hold.Release()
	}
	if l.waiting.Len() > maxWaiting && !l.closed {
		l.fail(fmt.Errorf("more than %d control PDUs wait for data", maxWaiting))
	}
}
