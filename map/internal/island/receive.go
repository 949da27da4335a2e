package island

import (
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// Receive takes in MAPPDUs from the link's connection.
func (l *Link) Receive(now time.Time, pdus [][]byte) {
	l.silence = 0
	// A run of one flow's packets is handled as a batch, before whatever follows.
	var run *flow
	switchTo := func(f *flow) {
		if run != nil && run != f && !l.closed {
			run.advance()
			l.runControls()
		}
		run = f
	}
	for _, octets := range pdus {
		if l.closed {
			return
		}
		l.counters.ReceivedBytes += uint64(len(octets))
		f, malformed, err := l.classify(octets)
		switchTo(f)
		switch {
		case l.closed:
		case malformed:
			l.Reject(octets, err)
			return
		case err == nil && f != nil:
			err = f.unicast(now, &l.is.data, octets)
		case err == nil:
			err = l.handle(now, octets)
		}
		if err != nil {
			switchTo(nil)
			l.fail(err)
		}
	}
	switchTo(nil)
}

// classify returns the flow of a MAPData, which it leaves decoded in the island's
// scratch space, or nil for any other PDU.
func (l *Link) classify(octets []byte) (f *flow, malformed bool, err error) {
	is := l.is
	isData, err := mappdu.DecodeData(octets, &is.data)
	if err != nil || !isData || !is.data.Descriptor.Present {
		return nil, err != nil, err
	}
	key, err := wire.Identify(&is.data, is.cfg.Version, is.cfg.Priorities, l.mcs.Upward())
	if f = l.inboundOf[key]; err == nil && f == nil {
		err = fmt.Errorf("data on channel %d, of a flow that was not started", key.Channel)
	}
	return f, false, err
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
		err = l.receiveControls(p.Frames)
	case *mappdu.NonStandard:
		err = l.handleExtension(now, p)
	case *mappdu.DisableUnicastRequest:
		err = l.atOutlet(&p.Extensions, (*outlet).disableUnicast)
	case *mappdu.EnableUnicastRequest:
		err = l.atOutlet(&p.Extensions, (*outlet).enableUnicast)
	case *mappdu.EnableUnicastConfirm:
		err = l.atInbound(&p.Extensions, func(f *flow, at wire.Place) error {
			return f.unicastEnabled(now, at.Position)
		})
	case *mappdu.SequenceNumber:
		err = l.atInbound(&p.Extensions, func(f *flow, at wire.Place) error {
			f.announce(at.Position)
			if at.Fence {
				l.waiting.Push(waiter{fence: f, at: at.Packet})
				l.runControls()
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
	return nil
}

// atOutlet calls f for the outlet that a PDU names. The PDU may have crossed the
// flow's end on the wire.
func (l *Link) atOutlet(e *mappdu.Extensions, f func(*outlet, wire.Position) error) error {
	at, err := wire.PlaceOf(e)
	if o := l.outlets[at.Leg]; err == nil && o != nil {
		return f(o, at.Position)
	}
	return err
}

// atInbound calls do for the inbound flow that a PDU names.
func (l *Link) atInbound(e *mappdu.Extensions, do func(*flow, wire.Place) error) error {
	at, err := wire.PlaceOf(e)
	if f := l.inbound[at.Leg]; err == nil && f != nil {
		return do(f, at)
	}
	return err
}

func (l *Link) handleExtension(now time.Time, p *mappdu.NonStandard) error {
	x, err := wire.ParseExtension(p)
	switch x := x.(type) {
	case wire.Start:
		return l.start(x)
	case wire.End:
		if f := l.inbound[x.Leg]; f != nil {
			f.end(now)
			l.runControls()
		}
	case wire.Source:
		if f := l.inbound[x.Leg]; f != nil {
			f.inbound.source = x.Address
			f.rebind()
		}
	case wire.Bulletin:
		if l.bulletins += len(x) + controlOctets; l.bulletins <= maxBulletins {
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
		if g := l.groups[wire.MetachannelOf(m)]; g != nil {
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
		use, err := wire.GroupOf(p)
		if err != nil {
			return err
		}
		is.inherit(now, wire.MetachannelOf(p.Metachannel), use)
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
