package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// MayProxy reports whether plain data from below may go on as proxy data (A.6.3.4).
// Proxy data reaches all who have joined with no further check. So its initiator must
// be valid, and its channel must be open to all, as far as is known here.
func (m *Machine) MayProxy(from *Link, d *mcspdu.Data) bool {
	c := m.channels[d.Channel]
	return m.maySend(from, d.Initiator, c) && (c == nil || m.MayHaveGroup(d.Channel))
}
