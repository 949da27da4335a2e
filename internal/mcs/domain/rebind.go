package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// Rebind moves a bound connection that is in no island into one (A.8.2). From here on its
// control PDUs go to p, and its data to in. Its users, channels and place in the domain stay.
// Data that it still takes from outside the island must come by [Machine.Enter].
func (m *Machine) Rebind(l *Link, p Output, in Island) {
	exposed := l.exposes()
	m.enterIsland(l, in)
	l.output = p
	l.begun = nil
	if !exposed {
		m.partners.exposed++
		m.announceSelf()
	}
}

// Gets reports whether l is sent the data that comes from another link with d's header.
func (l *Link) Gets(from *Link, d *mcspdu.Data) bool {
	c, up := l.m.destinations(from, d)
	if l.upward {
		return up
	}
	return c != nil && l.joined.has(c.id)
}
