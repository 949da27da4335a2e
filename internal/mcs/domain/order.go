package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// On plain connections, data cannot overtake what its sender had sent or received
// before it (13.1). In an island it could, since multicast takes a short cut. This file
// tells an island what it must know to prevent that.

// events counts what a link's next data has to follow, other than its own data.
type events struct {
	control uint64                         // PDUs to or from the link
	data    [mcspdu.PriorityLow + 1]uint64 // runs to the link
}

// Events returns a count that grows whenever the link is sent data of priority p, and
// with each control PDU to or from it. It is not kept for a link in an island.
func (l *Link) Events(p mcspdu.Priority) uint64 { return l.events.control + l.events.data[p] }

// InIsland reports whether the link was bound with an [Island].
func (l *Link) InIsland() bool { return l.island != nil }

// witness tells the islands that someone outside them may know of the data that l has
// sent into them.
func (m *Machine) witness(l *Link) {
	if !l.unwitnessed {
		return
	}
	l.unwitnessed = false
	for in := range m.islands {
		in.Witness(l)
	}
}
