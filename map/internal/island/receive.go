package island

import (
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// Receive takes in MAPPDUs from the link's connection.
func (l *Link) Receive(now time.Time, pdus [][]byte) {
	l.silence = silence{}
	if l.is.mayResume() {
		l.is.resume()
	}
	// A run of one leg's packets is delivered as a batch, before whatever follows.
	var run *inLeg
	switchTo := func(in *inLeg) {
		if run != nil && run != in {
			run.arrived()
			l.takeSteps(now)
		}
		run = in
	}
	defer switchTo(nil)
	for _, octets := range pdus {
		if l.closed {
			return
		}
		l.counters.ReceivedBytes += uint64(len(octets))
		in, malformed, err := l.classify(octets)
		switchTo(in)
		switch {
		case l.closed:
		case malformed:
			l.Reject(octets, err)
			return
		case err != nil:
		case in != nil:
			l.pace.received += len(octets)
			err = in.unicast(now, &l.is.data, octets)
		default:
			err = l.handle(now, octets)
		}
		if err != nil {
			switchTo(nil)
			l.fail(err)
		}
	}
}

// classify returns the leg of a MAPData, which it leaves decoded in the island's
// scratch space, or nil for any other PDU.
func (l *Link) classify(octets []byte) (in *inLeg, malformed bool, err error) {
	is := l.is
	isData, err := is.data.Decode(octets)
	if err != nil || !isData || !is.data.Descriptor.Present {
		return nil, err != nil, err
	}
	key, err := wire.Identify(&is.data.Data, is.cfg.Version, is.cfg.Priorities, l.mcs.Upward())
	if err != nil {
		return nil, false, err
	}
	in = l.inLegOf[key]
	if in == nil {
		return nil, false, fmt.Errorf("data on channel %d, of a flow that was not started", key.Channel)
	}
	return in, false, nil
}

// handle acts on any PDU but a flow's MAPData.
func (l *Link) handle(now time.Time, octets []byte) error {
	if all, ok := wire.CutAcks(l.is.acks[:0], octets); ok {
		l.is.acks = all
		l.receiveAcks(all)
		return nil
	}
	pdu, err := mappdu.Decode(octets)
	if err != nil {
		if !errors.Is(err, mappdu.ErrUnknownPDU) {
			l.Reject(octets, err)
		}
		return nil
	}
	switch p := pdu.(type) {
	case *mappdu.Data:
		err = l.receiveControls(now, p.Frames)
	case *mappdu.NonStandard:
		err = l.handleExtension(now, p)
	case *mappdu.DisableUnicastRequest:
		err = l.atOutLeg(&p.Extensions, (*outLeg).disableUnicast)
	case *mappdu.EnableUnicastRequest:
		err = l.atOutLeg(&p.Extensions, (*outLeg).enableUnicast)
	case *mappdu.EnableUnicastConfirm:
		err = l.atInLeg(&p.Extensions, func(in *inLeg, at wire.Place) error {
			return in.unicastEnabled(now, at.Position)
		})
	case *mappdu.SequenceNumber:
		err = l.atInLeg(&p.Extensions, func(in *inLeg, at wire.Place) error {
			in.announce(at.Position)
			if at.Fence {
				l.sequences.push(mcspdu.PriorityTop, fenceStep{in.flow, at.Packet})
			}
			return nil
		})
	case *mappdu.ArbitrateProtocolsRequest, *mappdu.ArbitrateProtocolsConfirm, *mappdu.DisconnectRequest, *mappdu.DisconnectConfirm:
		err = l.cfg.Handle(now, p)
	default:
		err = l.handleGroup(now, pdu)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", pdu.Name(), err)
	}
	l.takeSteps(now)
	if l.sequences.octets() > maxBacklog {
		l.checkBacklog() // No credit slows such input, so the next beat could be far too late.
	}
	return nil
}

// atOutLeg calls do for the leg that a PDU names. The PDU may have crossed the
// leg's End on the wire.
func (l *Link) atOutLeg(e *mappdu.Extensions, do func(*outLeg, wire.Position) error) error {
	at, err := wire.PlaceOf(e)
	if o := l.outLegs[at.Leg]; err == nil && o != nil && !o.closed {
		return do(o, at.Position)
	}
	return err
}

// atInLeg calls do for the leg that a PDU names.
func (l *Link) atInLeg(e *mappdu.Extensions, do func(*inLeg, wire.Place) error) error {
	at, err := wire.PlaceOf(e)
	if in := l.inLegs[at.Leg]; err == nil && in != nil {
		return do(in, at)
	}
	return err
}

func (l *Link) handleExtension(now time.Time, p *mappdu.NonStandard) error {
	x, err := wire.ParseExtension(p)
	switch x := x.(type) {
	case wire.Start:
		return l.start(x)
	case wire.Order:
		return l.receiveOrder(x)
	case wire.End:
		if in := l.inLegs[x.Leg]; in != nil {
			in.close(now)
			l.sequences.push(in.flow.key.Priority, endStep{in})
		}
	case wire.Source:
		if in := l.inLegs[x.Leg]; in != nil {
			in.source = x.Address
			in.flow.rebind()
		}
	case wire.Bulletin:
		l.bulletins += len(x) + controlOctets
		if l.bulletins <= maxBulletins {
			l.is.cfg.Bulletin(l, x)
		}
	case wire.Acks:
		l.receiveAcks(x)
	}
	return err
}

func (l *Link) handleGroup(now time.Time, pdu mappdu.PDU) error {
	is := l.is
	with := func(m mappdu.Metachannel, do func(*group)) {
		if g := l.groupOf(wire.MetachannelOf(m)); g != nil {
			do(g)
		}
	}
	if p, ok := pdu.(*mappdu.DisableMulticastConfirm); ok && l != is.upward {
		with(p.Metachannel, func(g *group) { g.confirmedBy(now, l) })
		return nil
	}
	if l != is.upward {
		return errors.New("not expected from below")
	}
	switch p := pdu.(type) {
	case *mappdu.AddGroupRequest:
		a, err := wire.AssignmentOf(p)
		if err != nil {
			return err
		}
		is.inherit(now, a)
	case *mappdu.RemoveGroupRequest:
		with(p.Metachannel, func(g *group) { g.remove(now) })
	case *mappdu.DisableMulticastRequest:
		with(p.Metachannel, func(g *group) { g.disable(now) })
	case *mappdu.EnableMulticastRequest:
		with(p.Metachannel, (*group).enable)
	default:
		return errors.New("not expected from above")
	}
	return nil
}
