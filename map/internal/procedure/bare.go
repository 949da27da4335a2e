package procedure

import (
	"slices"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// A bare connection is in an island although it has no multicast protocol. The caller asks
// for that in the first arbitration, and the called node grants it if it chooses none.
//
// No connection ever changes its island or its payload size. So one that could gain
// multicast later takes, from the start, the size that it would have then.

// Bare reports whether the connection is in an island, and has had no multicast protocol.
func (m *Menu) Bare() bool { return m.bare }

// BareForGood reports whether the connection is bare, and one end will never have multicast.
func (m *Menu) BareForGood() bool { return m.forGood }

// ownConfig returns our configuration data for TCP.
func (m *Menu) ownConfig(role bareRole) string {
	return tcpConfig{port: m.Port(), role: role, payload: m.Offer.Payload, features: m.Offer.Features}.encode()
}

// peerConfig returns the peer's configuration data for TCP, if a menu has any that is
// ours to read.
func (m *Menu) peerConfig(menu []arbitration.Entry) (c tcpConfig, ok bool) {
	i := slices.IndexFunc(menu, func(e arbitration.Entry) bool { return e.ID == tcpName && e.Type == arbitration.ReliableUnicast })
	if i < 0 || m.tcpID() != wire.TCP {
		return c, false
	}
	return parseTCPConfig(menu[i].Config)
}

// ownRole returns the role that our requests have.
func (m *Menu) ownRole() bareRole {
	if m.WantsBare && m.Calling && !m.Settled() {
		return asksBare
	}
	return noRole
}

// agreesOnBare reports whether the peer's menu and our own wish make the connection bare,
// should no multicast protocol be chosen.
func (m *Menu) agreesOnBare(menu []arbitration.Entry) bool {
	awaited := asksBare
	if m.Calling {
		awaited = grantsBare
	}
	peer, _ := m.peerConfig(menu)
	return m.WantsBare && !m.Settled() && peer.role == awaited
}

// grant returns our TCP entry as it is for a menu that asks for a bare connection.
func (m *Menu) grant(tcp arbitration.Entry, offered []arbitration.Entry) arbitration.Entry {
	tcp.Config = m.ownConfig(grantsBare)
	tcp.Connections = 1
	peer, _ := m.peerConfig(offered)
	if m.neverMulticast(peer) {
		return tcp
	}
	tcp.MaxPayload = min(m.Offer.Payload, peer.payload)
	hasInterface := m.Offer.Multicast != Offer{}.Multicast || slices.ContainsFunc(offered, IsMulticast)
	if !hasInterface {
		tcp.MaxPayload = min(tcp.MaxPayload, m.Offer.Likely)
	}
	return tcp
}

func (m *Menu) neverMulticast(peer tcpConfig) bool { return m.Offer.Payload == 0 || peer.payload == 0 }

// enterBare takes in a first choice that has made the connection bare.
func (m *Menu) enterBare(choice []arbitration.Entry) {
	peer, _ := m.peerConfig(choice)
	m.island = true
	m.bare = true
	m.terms.Features = m.Offer.Features.Common(peer.features)
	m.forGood = m.neverMulticast(peer)
	if m.forGood {
		m.Offer = Offer{}
	}
}
