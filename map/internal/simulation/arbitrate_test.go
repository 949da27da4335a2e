package simulation

import (
	"errors"
	"time"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/procedure"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const domainReference = 1

// An arbiter is one end's part in a connection's arbitrations (A.8.2).
type arbiter struct {
	menu      procedure.Menu
	procedure procedure.Procedure
	send      func(mappdu.PDU)
	stale     bool // the menu has changed since the peer was told
}

// arbitrateFirst runs a connection's first arbitration, which takes no time.
func arbitrateFirst(lower, upper *islandEnd) {
	var pending []func()
	for _, e := range []*islandEnd{lower, upper} {
		n := e.node
		e.procedure.Lower = e == lower
		e.menu = procedure.Menu{Calling: e == lower, Local: n.host.Addr.Addr(), Port: n.host.Addr.Port, Connections: priorities}
		e.menu.Offer.Payload = fullPayload
		e.menu.Offer.Features.Order = !n.unordered
		e.menu.Offer.Features.Repair = !n.unordered && n.w.partners
		if n.w.version == mcspdu.Version3 {
			e.menu.Offer.Datagrams = wire.Group{ID: reliable.GroupID(n.w.Rand.Uint64()), Address: n.host.Addr}
		}
		e.offerFamilies()
		e.send = func(p mappdu.PDU) {
			pending = append(pending, func() {
				decoded, err := mappdu.Decode(wire.Framed(p)[x224.HeaderLen:])
				must(err)
				_, err = e.peer.arbitrate(decoded)
				must(err)
			})
		}
	}
	lower.ask(lower.menu.First())
	for len(pending) > 0 {
		deliver := pending[0]
		pending = pending[1:]
		deliver()
	}
}

// offerFamilies puts the multicast protocols that the node has now on its menu.
func (e *islandEnd) offerFamilies() {
	n := e.node
	counts := n.island.Subtree()
	offer := &e.menu.Offer.Multicast
	clear(offer[:])
	for i, f := range n.families {
		for _, p := range []wire.Protocol{f.protocol(false), f.protocol(true)} {
			if !p.Unreliable() || n.w.version == mcspdu.Version3 {
				offer[p] = island.Support{Nodes: counts[p], Preference: len(n.families) - 1 - i}
			}
		}
	}
}

// rearbitrate tells the peer of a change in the node's IP versions.
func (e *islandEnd) rearbitrate() {
	e.offerFamilies()
	e.stale = true
	e.proceed()
	e.node.alarm.Wake()
}

func (e *islandEnd) recount(_ time.Time, subtree island.Counts) {
	if e.menu.Count(subtree) {
		e.stale = true
	}
	e.proceed()
}

func (e *islandEnd) proceed() {
	if e.stale && !e.procedure.Busy() {
		e.ask(e.menu.Again(procedure.Change{}))
	}
}

func (e *islandEnd) ask(supported []arbitration.Entry) {
	e.stale = false
	for _, p := range e.menu.Encode(e.procedure.Request(supported), domainReference) {
		e.send(p)
	}
}

// arbitrate acts on a PDU, and reports whether it ended an arbitration.
func (e *islandEnd) arbitrate(pdu mappdu.PDU) (settled bool, err error) {
	var o *procedure.Outcome
	switch p := pdu.(type) {
	case *mappdu.ArbitrateProtocolsRequest:
		o, err = e.procedure.Requested(e.menu.Decode(p.Menu, p.MoreToCome), p.MoreToCome, e.menu.Support)
	case *mappdu.ArbitrateProtocolsConfirm:
		o, err = e.procedure.Confirmed(e.menu.Decode(p.Menu, p.MoreToCome), p.MoreToCome)
	}
	if o == nil {
		return false, err
	}
	if o.Transition {
		return false, errors.New("the arbitration calls for new TCs, which neither end asked for")
	}
	if err := e.menu.Settle(o.Choice, e.peer.menu.Local); err != nil {
		return false, err
	}
	for _, p := range e.menu.Encode(o.Reply, domainReference) {
		e.send((*mappdu.ArbitrateProtocolsConfirm)(p))
	}
	e.proceed()
	return true, nil
}
