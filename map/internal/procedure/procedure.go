// Package procedure runs the arbitrations of a MAP connection for as long as it lives.
// It does no I/O.
package procedure

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/arbitration"
)

// maxMenu bounds a menu that comes in several parts.
const maxMenu = 256

// A Procedure is one end's part in the arbitrations of one MAP connection (A.8.2).
// It gathers menus that come in parts, resolves collisions, and tells when the
// transport connections must change. After an error the connection is to end.
type Procedure struct {
	// Lower says that the peer is the higher node.
	Lower bool

	offered []arbitration.Entry // the request that awaits its confirm
	parts   []arbitration.Entry
	partial kind              // of the menu in parts
	unicast arbitration.Entry // the reliable unicast protocol in use; zero before the first outcome
}

type kind uint8

const (
	none kind = iota
	request
	confirm
)

// An Outcome is the end of one arbitration.
type Outcome struct {
	// Choice is what the nodes will use, the reliable unicast protocol first. Its
	// preferences, node counts and configuration data are the peer's.
	Choice []arbitration.Entry
	// Reply is the menu of the confirm to send. It is nil at the node that asked.
	Reply []arbitration.Entry
	// Transition says that the node that asked must now replace the transport
	// connections (A.8.2.2). It is never set the first time.
	Transition bool
}

// Busy reports whether an arbitration is under way.
func (p *Procedure) Busy() bool { return p.offered != nil || p.partial != none }

// Request starts an arbitration, and returns the menu to send. It returns nil
// while the Procedure is busy.
func (p *Procedure) Request(supported []arbitration.Entry) []arbitration.Entry {
	if p.Busy() {
		return nil
	}
	for _, e := range supported {
		p.offered = append(p.offered, p.outgoing(e))
	}
	return slices.Clone(p.offered)
}

// outgoing leaves out what a higher node does not tell a lower one (A.9.5.1).
func (p *Procedure) outgoing(e arbitration.Entry) arbitration.Entry {
	if !IsMulticast(e) || !p.Lower {
		e.Nodes = 0
	}
	if IsMulticast(e) && !p.Lower {
		e.Preference = 0
	}
	return e
}

// Requested takes one part of the peer's request. With the last, it asks support
// what this node can use, and returns the outcome. Until then it returns nil.
//
// In a collision the higher node's request stands. The lower node's is dropped
// at both ends, and gets no outcome.
func (p *Procedure) Requested(part []arbitration.Entry, more bool, support func(offered []arbitration.Entry) []arbitration.Entry) (*Outcome, error) {
	offered, err := p.gather(request, part, more)
	oursStands := p.offered != nil && !p.Lower
	if err != nil || more || oursStands {
		return nil, err
	}
	p.offered = nil
	supported := support(offered)
	choice, err := arbitration.Answer(supported, offered)
	if err != nil {
		return nil, err
	}
	reply := slices.Clone(choice)
	for i, c := range choice {
		own := find(supported, c)
		c.Preference = own.Preference
		c.Nodes = own.Nodes
		// Configuration data causes a transition. So after the first arbitration, the
		// reply has some only if the request had.
		c.Config = ""
		if c.HasConfig || !p.settled() {
			c.Config = own.Config
			c.HasConfig = own.HasConfig
		}
		reply[i] = p.outgoing(c)
	}
	return p.settle(choice, reply, false), nil
}

// Confirmed takes one part of the peer's confirm. With the last it returns the
// outcome, and until then nil.
func (p *Procedure) Confirmed(part []arbitration.Entry, more bool) (*Outcome, error) {
	if p.offered == nil {
		return nil, errors.New("a confirm with no request")
	}
	choice, err := p.gather(confirm, part, more)
	if err != nil || more {
		return nil, err
	}
	if err := arbitration.Verify(p.offered, choice); err != nil {
		return nil, err
	}
	slices.SortStableFunc(choice, func(a, b arbitration.Entry) int { return int(a.Type) - int(b.Type) })
	own := find(p.offered, choice[0])
	p.offered = nil
	return p.settle(choice, nil, own.HasConfig), nil
}

// gather returns a menu once its last part has come.
func (p *Procedure) gather(k kind, part []arbitration.Entry, more bool) (menu []arbitration.Entry, err error) {
	switch {
	case p.partial != none && p.partial != k:
		return nil, errors.New("the parts of a request and a confirm are mixed")
	case len(p.parts)+len(part) > maxMenu:
		return nil, fmt.Errorf("a menu of more than %d protocols", maxMenu)
	}
	p.parts = append(p.parts, part...)
	p.partial = k
	if !more {
		menu = p.parts
		p.parts = nil
		p.partial = none
	}
	return menu, nil
}

func (p *Procedure) settled() bool { return p.unicast.MaxPayload != 0 }

func (p *Procedure) settle(choice, reply []arbitration.Entry, configured bool) *Outcome {
	choice[0].Connections = max(choice[0].Connections, 1)
	old := p.unicast
	now := choice[0]
	changed := now.ID != old.ID || now.MaxPayload != old.MaxPayload || now.Connections != old.Connections
	o := &Outcome{Choice: choice, Reply: reply, Transition: p.settled() && (changed || configured || now.HasConfig)}
	p.unicast = now
	return o
}

// IsMulticast reports whether e is of either multicast type.
func IsMulticast(e arbitration.Entry) bool {
	return e.Type == arbitration.ReliableMulticast || e.Type == arbitration.UnreliableMulticast
}

// find returns the entry that a choice was made from. Answer and Verify see to it that
// there is one.
func find(menu []arbitration.Entry, chosen arbitration.Entry) arbitration.Entry {
	return menu[slices.IndexFunc(menu, func(e arbitration.Entry) bool { return e.ID == chosen.ID && e.Type == chosen.Type })]
}
