package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// Rebind moves a bound connection that is in no island into one (A.8.2). From here on its
// control PDUs go to p, and its data to in. Its users, channels and place in the domain stay.
// Data that it still takes from outside the island must come by [Machine.Enter].
func (m *Machine) Rebind(l *Link, p Output, in Island) {
	if m.islands[in] == nil {
		m.islands[in] = &island{Island: in}
	}
	l.output = p
	l.island = m.islands[in]
	l.island.links++
	l.begun = nil
}

// Gets reports whether l is sent the data that comes from another link with d's header.
func (l *Link) Gets(from *Link, d *mcspdu.Data) bool {
	c, up := l.m.destinations(from, d)
	if l.upward {
		return up
	}
	return c != nil && l.joined.has(c.id)
}
