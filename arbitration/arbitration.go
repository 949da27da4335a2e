// Package arbitration settles which transport protocols two adjacent MAP nodes
// use, as T.125 clause A.8.2 describes. One node offers a menu, the other
// chooses from it with [Answer], and the first checks the choice with [Verify].
// [Islands] chooses among the multicast protocols of several lower nodes.
//
// The package does no I/O. It knows no protocol by name, and no encoding.
package arbitration

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// MinPayload is the smallest payload size that MAP allows.
const MinPayload = 128

// A ProtocolID names a transport protocol. Only its equality matters.
type ProtocolID string

// A Type is the service that a transport protocol gives (A.3.16).
type Type uint8

// The four types of transport protocol.
const (
	ReliableUnicast Type = iota
	UnreliableUnicast
	ReliableMulticast
	UnreliableMulticast
)

func (t Type) reliable() bool { return t == ReliableUnicast || t == ReliableMulticast }

// An Entry is one line of a menu (A.9.5.1, A.9.6.1).
type Entry struct {
	ID   ProtocolID
	Type Type
	// MaxPayload is the largest MAPPDU that the protocol carries, in octets.
	MaxPayload int
	// Fixed says that MaxPayload cannot be negotiated down.
	Fixed bool
	// Preference ranks the entry among those of its type; higher is better.
	Preference int
	// Connections is how many transport connections a reliable unicast protocol
	// may use. Zero means one.
	Connections int
	// Nodes is how many nodes at or below the sender support a multicast protocol.
	// Zero means that it does not say.
	Nodes int
	// Config is the protocol's own configuration data. It may be empty and yet
	// present, which HasConfig tells.
	Config    string
	HasConfig bool
}

// ErrNoUnicast means that the nodes have no reliable unicast protocol in common.
var ErrNoUnicast = errors.New("no reliable unicast protocol in common")

// Answer chooses from an offered menu, given the protocols that this node
// supports. The choice has exactly one reliable unicast protocol, at most one
// unreliable unicast protocol, and all the multicast protocols that both nodes
// can use. Protocols of one reliability level get one payload size, since a frame
// may have to change from multicast to unicast on its way (A.9.6.1).
func Answer(supported, offered []Entry) ([]Entry, error) {
	var common []Entry
	for _, o := range offered {
		if _, repeated := find(common, o); repeated {
			continue
		}
		if s, ok := find(supported, o); ok {
			if e, ok := combine(s, o); ok {
				common = append(common, e)
			}
		}
	}
	// Among equals, the order of the menu is the caller's preference.
	slices.SortStableFunc(common, func(a, b Entry) int { return cmp.Compare(b.Preference, a.Preference) })

	choice := level(common, ReliableUnicast, ReliableMulticast)
	if len(choice) == 0 || choice[0].Type != ReliableUnicast {
		return nil, ErrNoUnicast
	}
	return append(choice, level(common, UnreliableUnicast, UnreliableMulticast)...), nil
}

// level chooses the protocols of one reliability level, the unicast one first.
func level(common []Entry, unicast, multicast Type) (choice []Entry) {
	var size Entry
	add := func(e Entry) {
		if len(choice) == 0 {
			size = e
		}
		if both, ok := combine(size, e); ok {
			size = both
			choice = append(choice, e)
		}
	}
	if i := slices.IndexFunc(common, func(e Entry) bool { return e.Type == unicast }); i >= 0 {
		add(common[i])
	}
	for _, e := range common {
		if e.Type == multicast {
			add(e)
		}
	}
	for i := range choice {
		choice[i].MaxPayload = size.MaxPayload
		choice[i].Fixed = false
	}
	return choice
}

// combine returns b within the limits of a too, if there is such a payload size.
func combine(a, b Entry) (Entry, bool) {
	size := min(a.MaxPayload, b.MaxPayload)
	ok := a.allows(size) && b.allows(size)
	b.MaxPayload = size
	b.Fixed = a.Fixed || b.Fixed
	b.Connections = min(a.Connections, b.Connections)
	return b, ok
}

func (e Entry) allows(size int) bool {
	return size >= MinPayload && size <= e.MaxPayload && (!e.Fixed || size == e.MaxPayload)
}

func find(menu []Entry, like Entry) (Entry, bool) {
	i := slices.IndexFunc(menu, func(e Entry) bool { return e.ID == like.ID && e.Type == like.Type })
	if i < 0 {
		return Entry{}, false
	}
	return menu[i], true
}

// Verify checks that a peer's choice is one that the offered menu allows.
func Verify(offered, chosen []Entry) error {
	count := map[Type]int{}
	size := map[bool]int{} // by reliability
	for _, c := range chosen {
		o, ok := find(offered, c)
		switch level := c.Type.reliable(); {
		case !ok:
			return fmt.Errorf("protocol %q was not offered", c.ID)
		case !o.allows(c.MaxPayload):
			return fmt.Errorf("protocol %q: payload size %d, where %d was offered", c.ID, c.MaxPayload, o.MaxPayload)
		case c.Connections > max(o.Connections, 1):
			return fmt.Errorf("protocol %q: %d connections, where %d were offered", c.ID, c.Connections, max(o.Connections, 1))
		case size[level] != 0 && size[level] != c.MaxPayload:
			return fmt.Errorf("payload sizes %d and %d at one reliability level", size[level], c.MaxPayload)
		default:
			size[level] = c.MaxPayload
			count[c.Type]++
		}
	}
	switch {
	case count[ReliableUnicast] == 0:
		return ErrNoUnicast
	case count[ReliableUnicast] > 1 || count[UnreliableUnicast] > 1:
		return errors.New("more than one unicast protocol at one reliability level")
	}
	return nil
}
