package mapnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/asn"
	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// ipHeaders is IPv6's and UDP's. Using the larger for both IP versions lets the
	// group provider choose the version after the payload size is settled.
	ipHeaders = 40 + 8
	// maxMenu bounds a menu that comes in several PDUs.
	maxMenu = 256
	// domainReference is ours on every connection. Nothing that we arbitrate has a
	// use for it, but zero would read as an initial connection (A.9.1).
	domainReference = 1
)

// Establish implements engine.Transport: it arbitrates the protocols (A.8.2).
func (c *conn) Establish(_ context.Context, s engine.Setup) (engine.Carrier, error) {
	ifi := c.multicastInterface(s)
	a := &arbiter{address: wire.NSAP(localAddr(c.NetConn()))}
	a.support(wire.TCP, arbitration.ReliableUnicast, wire.MaxPDU)
	if ifi != nil {
		a.support(wire.Multicast, arbitration.ReliableMulticast, payloadOn(ifi))
	}
	c.terms = terms{
		version:    mcspdu.Version(s.Parameters.ProtocolVersion),
		priorities: min(max(s.Parameters.NumPriorities, 1), int(mcspdu.PriorityLow)+1),
		upward:     s.Upward,
		arbiter:    a,
	}
	if err := c.arbitrate(s.Calling); err != nil {
		return nil, c.refuse(mappdu.ReasonUnspecifiedFailure, fmt.Errorf("MAP arbitration: %w", err))
	}
	c.packer.Size = a.payload()
	if !a.multicast() {
		return nil, nil
	}
	if len(s.Early) > 0 || len(c.ready) > 0 {
		return nil, c.refuse(mappdu.ReasonUnspecifiedFailure, errors.New("domain PDUs came before arbitration had ended"))
	}
	return &carrier{conn: c, setup: s, ifi: ifi}, nil
}

func payloadOn(ifi *net.Interface) int {
	return min(ifi.MTU-ipHeaders-reliable.HeaderLen, wire.MaxPDU)
}

// multicastInterface returns nil if no multicast is to be offered.
func (c *conn) multicastInterface(s engine.Setup) *net.Interface {
	if s.Domain == nil || c.node.cfg.UnicastOnly {
		return nil
	}
	ifi, err := c.node.interfaceFor(c.NetConn())
	if err == nil && payloadOn(ifi) < arbitration.MinPayload {
		ifi, err = nil, fmt.Errorf("the MTU of %s is only %d", ifi.Name, ifi.MTU)
	}
	if err != nil {
		s.Domain.Log().Warn("no interface for multicast: this connection is unicast only",
			"peer", c.NetConn().RemoteAddr().String(), "error", err)
	}
	return ifi
}

func (c *conn) arbitrate(calling bool) error {
	a := c.arbiter
	if calling {
		if err := c.send(a.request()); err != nil {
			return err
		}
	}
	for !a.settled {
		pdu, err := c.next()
		switch p := pdu.(type) {
		case nil:
		case *mappdu.ArbitrateProtocolsConfirm:
			if err = errors.New("a confirm with no request"); calling {
				err = a.confirmed(p)
			}
		case *mappdu.ArbitrateProtocolsRequest:
			// In a collision, the higher node's request is the one that counts.
			if !calling || c.upward {
				err = c.take(p)
			}
		default:
			if err = c.take(p); len(c.ready) > maxMenu {
				err = errors.New("the peer sends MCSPDUs, and does not arbitrate")
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// An arbiter puts package arbitration's menus into PDUs, for one connection.
type arbiter struct {
	address   mappdu.NetworkAddress
	supported []arbitration.Entry // once settled, the choice
	ids       map[arbitration.ProtocolID]mappdu.ProtocolID
	partial   []mappdu.ProtocolEntry
	settled   bool
}

func nameOf(id mappdu.ProtocolID) arbitration.ProtocolID {
	if id.Kind == mappdu.ProtocolIDObject {
		return arbitration.ProtocolID(id.Object.String())
	}
	return arbitration.ProtocolID(fmt.Sprintf("%d:%x:%v", id.Kind, id.Octets, id.Other))
}

func (a *arbiter) support(id mappdu.ProtocolID, t arbitration.Type, payload int) {
	a.supported = append(a.supported, arbitration.Entry{ID: a.learn(id), Type: t, MaxPayload: payload, Connections: 1})
}

func (a *arbiter) learn(id mappdu.ProtocolID) arbitration.ProtocolID {
	if a.ids == nil {
		a.ids = map[arbitration.ProtocolID]mappdu.ProtocolID{}
	}
	a.ids[nameOf(id)] = id
	return nameOf(id)
}

func (a *arbiter) payload() int { return a.supported[0].MaxPayload }

func (a *arbiter) multicast() bool {
	return slices.ContainsFunc(a.supported, func(e arbitration.Entry) bool { return e.Type == arbitration.ReliableMulticast })
}

// settle records the first choice. The payload size cannot change after it.
func (a *arbiter) settle(choice []arbitration.Entry) {
	if !a.settled {
		a.settled, a.supported = true, slices.Clone(choice)
		for i := range a.supported {
			a.supported[i].Fixed = true
		}
	}
}

func (a *arbiter) request() *mappdu.ArbitrateProtocolsRequest {
	return &mappdu.ArbitrateProtocolsRequest{DomainReferenceID: domainReference, Menu: a.encode(a.supported)}
}

// gather returns a menu once all its PDUs have come.
func (a *arbiter) gather(part []mappdu.ProtocolEntry, more bool) (menu []mappdu.ProtocolEntry, whole bool, err error) {
	if a.partial = append(a.partial, part...); len(a.partial) > maxMenu {
		return nil, false, fmt.Errorf("a menu of more than %d protocols", maxMenu)
	}
	if !more {
		menu, a.partial = a.partial, nil
	}
	return menu, !more, nil
}

// answer returns the confirm for a request, or nil if more of it is to come.
func (a *arbiter) answer(p *mappdu.ArbitrateProtocolsRequest) (*mappdu.ArbitrateProtocolsConfirm, error) {
	menu, whole, err := a.gather(p.Menu, p.MoreToCome)
	if !whole {
		return nil, err
	}
	// No identifier is standard for TCP. A peer with its own lists the protocol in
	// use (A.9.5), so its first reliable unicast entry is taken for that.
	first := slices.IndexFunc(menu, func(e mappdu.ProtocolEntry) bool { return e.Type.Kind == mappdu.ReliableUnicast })
	ours := slices.ContainsFunc(menu, func(e mappdu.ProtocolEntry) bool { return e.ID == wire.TCP })
	if !a.settled && !ours && first >= 0 {
		a.supported[0].ID = a.learn(menu[first].ID)
	}
	choice, err := arbitration.Answer(a.supported, decodeMenu(menu))
	if err != nil {
		return nil, err
	}
	a.settle(choice)
	return &mappdu.ArbitrateProtocolsConfirm{DomainReferenceID: domainReference, Menu: a.encode(choice)}, nil
}

func (a *arbiter) confirmed(p *mappdu.ArbitrateProtocolsConfirm) error {
	menu, whole, err := a.gather(p.Menu, p.MoreToCome)
	if !whole {
		return err
	}
	choice := decodeMenu(menu)
	if err := arbitration.Verify(a.supported, choice); err != nil {
		return err
	}
	a.settle(choice)
	return nil
}

func decodeMenu(menu []mappdu.ProtocolEntry) []arbitration.Entry {
	entries := make([]arbitration.Entry, len(menu))
	for i, e := range menu {
		entries[i] = arbitration.Entry{
			ID: nameOf(e.ID), Type: arbitration.Type(e.Type.Kind),
			MaxPayload: int(e.MaxPayloadSize), Fixed: e.MaxPayloadFixed,
			Preference: int(e.PreferenceWeighting.Value), Connections: int(e.NumberOfConnections.Value),
		}
	}
	return entries
}

func (a *arbiter) encode(entries []arbitration.Entry) []mappdu.ProtocolEntry {
	menu := make([]mappdu.ProtocolEntry, len(entries))
	for i, e := range entries {
		menu[i] = mappdu.ProtocolEntry{
			ID: a.ids[e.ID], Type: mappdu.ProtocolType{Kind: mappdu.ProtocolKind(e.Type)},
			Address: a.address, MaxPayloadSize: uint16(e.MaxPayload),
		}
		if e.Type == arbitration.ReliableUnicast {
			menu[i].NumberOfConnections = asn.Some[uint16](1)
		}
	}
	return menu
}
