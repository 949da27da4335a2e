package procedure

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// tcpName stands for the protocol of the TCs, under whichever id the peer knows it.
const tcpName arbitration.ProtocolID = "TCP"

// An Offer is what this node supports towards one peer, besides TCP. The zero value is
// nothing.
type Offer struct {
	// Payload is the largest size that suits this node's multicast, as far as it can tell
	// yet. It is zero if the connection is never to have any.
	Payload int
	// Likely is the size for a bare connection whose ends have yet to see an interface.
	Likely int
	// Multicast has this node's support for each protocol, with the nodes at and below
	// it. Those with no nodes are not on offer.
	Multicast [wire.NumProtocols]island.Support
	// Datagrams is this end of unreliable unicast, if that is on offer. Its id is this
	// end's half of the one that both use.
	Datagrams wire.Group
	// Zone names the interface, for a peer with a link-local address.
	Zone string
	// Features goes in the configuration data of the multicast protocols, and of TCP
	// for a bare connection.
	Features wire.Features
}

// datagramsTo returns the island.Terms.Datagrams for the peer's end.
func (o Offer) datagramsTo(peer wire.Group) wire.Group {
	if addr := peer.Address.Addr(); addr.Is6() && addr.IsLinkLocalUnicast() {
		peer.Address = netip.AddrPortFrom(addr.WithZone(o.Zone), peer.Address.Port())
	}
	peer.ID ^= o.Datagrams.ID
	return peer
}

// A Change is what a later request asks of the TCs. A zero field keeps what is in use.
type Change struct {
	Connections int
	Payload     int
	Fresh       bool // new TCs, even if nothing else changes
}

// A Menu is what this node brings to the arbitrations of one connection, and what
// they have settled. It translates between package arbitration and the PDUs.
type Menu struct {
	Offer       Offer
	Calling     bool
	Local       netip.Addr
	Port        func() uint16 // on which this node listens now, or zero
	Connections int           // the most that we take
	// PeerPort is where the peer listens, or zero. A calling node sets it, and a called
	// one learns it from the peer's menu.
	PeerPort uint16
	// WantsBare has a calling node ask for a bare connection, and a called one grant it.
	WantsBare bool

	tcp     mappdu.ProtocolID      // the peer's id for the protocol of the TCs
	named   bool                   // tcp is known
	unnamed []mappdu.ProtocolEntry // the parts of a menu that came before it was
	unicast arbitration.Entry      // as last settled
	limit   int                    // the smallest payload size that a TC has had

	invited bool // see Invited

	// The arbitration that takes the connection into an island decides these for good.
	island  bool
	forGood bool   // see BareForGood
	payload [2]int // by reliability level

	bare  bool // see Bare
	terms island.Terms
}

// Settled reports whether the first arbitration has ended.
func (m *Menu) Settled() bool { return m.unicast.MaxPayload != 0 }

// Unicast returns the reliable unicast protocol, as last settled.
func (m *Menu) Unicast() arbitration.Entry { return m.unicast }

// InIsland reports whether the nodes have agreed on a multicast protocol, or on a bare
// connection.
func (m *Menu) InIsland() bool { return m.island }

// HasMulticast reports whether some arbitration has chosen a multicast protocol.
func (m *Menu) HasMulticast() bool { return m.island && !m.bare }

// Terms returns what the last arbitration has settled for the island.
func (m *Menu) Terms() island.Terms { return m.terms }

// tcpID returns the id under which the peer is told of TCP.
func (m *Menu) tcpID() mappdu.ProtocolID {
	if m.named {
		return m.tcp
	}
	return wire.TCP
}

func level(t arbitration.Type) int {
	if t == arbitration.UnreliableUnicast || t == arbitration.UnreliableMulticast {
		return 1
	}
	return 0
}

// IslandPayload returns the payload size that suits both reliability levels.
func (m *Menu) IslandPayload() int { return min(m.payload[0], cmp.Or(m.payload[1], m.payload[0])) }

// First returns all that we support, with its configuration data.
func (m *Menu) First() []arbitration.Entry {
	tcp := arbitration.Entry{ID: tcpName, Type: arbitration.ReliableUnicast, MaxPayload: wire.MaxPDU, Connections: m.Connections}
	if m.tcpID() == wire.TCP { // The data of another's protocol is not ours to define.
		tcp.Config = m.ownConfig(m.ownRole())
		tcp.HasConfig = true
	}
	entries := []arbitration.Entry{tcp}
	if m.Settled() && !m.island && !m.MayJoin() {
		return entries
	}
	if g := m.Offer.Datagrams; g.Address.IsValid() {
		entries = append(entries, arbitration.Entry{
			ID: nameOf(wire.UDP), Type: arbitration.UnreliableUnicast, MaxPayload: m.Offer.Payload,
			Config: string(g.Append(nil)), HasConfig: true,
		})
	}
	for p := range wire.NumProtocols {
		s := m.Offer.Multicast[p]
		kind := arbitration.ReliableMulticast
		if p.Unreliable() {
			kind = arbitration.UnreliableMulticast
		}
		if s.Nodes > 0 {
			entries = append(entries, arbitration.Entry{
				ID: nameOf(p.ID()), Type: kind, MaxPayload: m.Offer.Payload, Preference: s.Preference, Nodes: s.Nodes,
				Config: m.Offer.Features.Config(), HasConfig: m.Offer.Features != wire.Features{},
			})
		}
	}
	// A.9.5: the preferred of each type comes first, since a higher node sends no weights.
	slices.SortStableFunc(entries, func(a, b arbitration.Entry) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(b.Preference, a.Preference))
	})
	if m.island {
		// A.8.2.2: frames of the island's size are under way.
		entries[0].Connections = 1
		for i, e := range entries {
			entries[i].MaxPayload = cmp.Or(m.payload[level(e.Type)], m.payload[0])
			entries[i].Fixed = true
		}
	}
	return entries
}

// Again returns the menu of a later request, which changes only what c names.
func (m *Menu) Again(c Change) []arbitration.Entry {
	entries := m.First()
	for i, e := range entries {
		// The peer has taken in the data of the other protocols only if it chose some.
		if m.HasMulticast() || e.ID == tcpName {
			entries[i].Config = ""
			entries[i].HasConfig = false
		}
	}
	tcp := &entries[0]
	if c.Fresh {
		tcp.Config = m.First()[0].Config
		tcp.HasConfig = true
	}
	tcp.Connections = min(cmp.Or(c.Connections, m.unicast.Connections), tcp.Connections)
	tcp.MaxPayload = cmp.Or(c.Payload, m.unicast.MaxPayload)
	// To join an island the payload size must give way, and this node must open a TC.
	joins := m.MayJoin() && m.PeerPort != 0
	tcp.Fixed = m.island || (c.Payload == 0 && !joins)
	return entries
}

// Unasked returns the menu of a later request that no user has asked for. A TC that cannot
// be opened ends the connection, and only the caller knows that it can open one. So the
// called node fixes the payload size, which invites the caller to ask in its turn.
func (m *Menu) Unasked() []arbitration.Entry {
	entries := m.Again(Change{})
	entries[0].Fixed = entries[0].Fixed || !m.Calling
	return entries
}

// MayJoin reports whether a later arbitration could take the connection into an island.
// A peer with another id for TCP has none of our protocols.
func (m *Menu) MayJoin() bool {
	return !m.island && m.tcpID() == wire.TCP && m.Offer.Multicast != Offer{}.Multicast
}

// Invited reports whether the last request that this node answered has offered multicast
// in a way that leaves this node to ask for it.
func (m *Menu) Invited() bool { return m.invited }

// Widen adds the multicast protocols of o that are not yet on offer, and reports whether
// there were any.
func (m *Menu) Widen(o Offer) (changed bool) {
	for p, s := range o.Multicast {
		if s.Nodes > 0 && m.Offer.Multicast[p].Nodes == 0 {
			m.Offer.Multicast[p] = s
			changed = true
		}
	}
	return changed
}

// Support returns what we can use of an offered menu.
func (m *Menu) Support(offered []arbitration.Entry) []arbitration.Entry {
	entries := m.First()
	choice, _ := arbitration.Answer(entries, offered) // The Procedure reports a failure.
	// An island's reader never blocks, so its priorities need no TCs of their own.
	// If the called node is the first to ask, A.8.2.1 names no id for more TCs.
	joins := m.HasMulticast() || slices.ContainsFunc(choice, IsMulticast)
	m.invited = false
	if m.Settled() && m.MayJoin() && slices.ContainsFunc(offered, IsMulticast) {
		fixed := slices.ContainsFunc(offered, func(e arbitration.Entry) bool { return e.ID == tcpName && e.Fixed })
		joins = joins && !fixed && m.Port() != 0
		m.invited = m.Calling && !joins
	}
	askedFirst := m.Calling && !m.Settled()
	if joins || askedFirst {
		entries[0].Connections = 1
	}
	if joins {
		return entries
	}
	if !m.Calling && m.agreesOnBare(offered) {
		entries[0] = m.grant(entries[0], offered)
	}
	return entries[:1]
}

// Count records the nodes of our subtree, and reports whether that changes the menu.
func (m *Menu) Count(counts island.Counts) (changed bool) {
	for p, n := range counts {
		if s := &m.Offer.Multicast[p]; s.Nodes > 0 && s.Nodes != n {
			s.Nodes = n
			changed = true
		}
	}
	return changed
}

// Settle takes in a choice. The peer is reached at the address that its TCs have.
func (m *Menu) Settle(choice []arbitration.Entry, peer netip.Addr) error {
	hasMulticast := slices.ContainsFunc(choice, IsMulticast)
	entersIsland := !m.island
	if entersIsland {
		m.island = hasMulticast
		m.payload = [2]int{}
		for _, e := range choice {
			m.payload[level(e.Type)] = e.MaxPayload
		}
	}
	if hasMulticast {
		m.bare = false
	} else if m.agreesOnBare(choice) {
		m.enterBare(choice)
	}
	m.unicast = choice[0]
	m.limit = min(cmp.Or(m.limit, wire.MaxPDU), m.unicast.MaxPayload)
	if m.island && m.unicast.Connections > 1 {
		return errors.New("our multicast protocols and bare connections go with one TC, and the peer chose more")
	}
	// The caller has a port that works, and a peer may merely echo our data.
	if c, ok := m.peerConfig(choice); ok && !m.Calling {
		m.PeerPort = c.port
	}
	terms := island.Terms{Features: m.terms.Features}
	for _, e := range choice[1:] {
		if e.Type == arbitration.UnreliableUnicast {
			// A.9.5.1: with no data, the earlier value stands.
			terms.Datagrams = m.terms.Datagrams
			if e.HasConfig {
				g, err := wire.ParseGroup([]byte(e.Config), peer)
				if err != nil {
					return fmt.Errorf("configuration data of unreliable unicast: %w", err)
				}
				terms.Datagrams = m.Offer.datagramsTo(g)
			}
		}
		if IsMulticast(e) && entersIsland {
			terms.Features = m.Offer.Features.Common(wire.ParseFeatures(e.Config))
		}
		for p := range wire.NumProtocols {
			if e.ID == nameOf(p.ID()) {
				terms.Multicast[p] = island.Support{Nodes: max(e.Nodes, 1), Preference: e.Preference}
			}
		}
	}
	m.terms = terms
	return nil
}

func nameOf(id mappdu.ProtocolID) arbitration.ProtocolID {
	if id.Kind == mappdu.ProtocolIDObject {
		return arbitration.ProtocolID(id.Object.String())
	}
	return arbitration.ProtocolID(fmt.Sprintf("%d:%x:%v", id.Kind, id.Octets, id.Other))
}

// Decode returns the entries of one part of the peer's menu. Until it has seen a whole
// menu it cannot tell which entry is TCP, so it returns all of the first with its last part.
func (m *Menu) Decode(part []mappdu.ProtocolEntry, more bool) []arbitration.Entry {
	if !m.named {
		m.unnamed = append(m.unnamed, part...)
		if more && len(m.unnamed) <= maxMenu { // The Procedure refuses a longer one.
			return nil
		}
		part = m.unnamed
		m.unnamed = nil
		m.tcp, m.named = findTCP(part)
	}
	entries := make([]arbitration.Entry, len(part))
	for i, e := range part {
		entries[i] = arbitration.Entry{
			ID: m.nameOfEntry(e), Type: arbitration.Type(e.Type.Kind),
			MaxPayload: int(e.MaxPayloadSize), Fixed: e.MaxPayloadFixed,
			Preference: int(e.PreferenceWeighting.Value), Nodes: int(e.NodeCount.Value), Connections: int(e.NumberOfConnections.Value),
			Config: string(e.ConfigurationData), HasConfig: e.ConfigurationData != nil,
		}
	}
	return entries
}

// nameOfEntry gives an entry at an ATM address a name that matches none of ours, since
// we could not reach it there, whatever its id.
func (m *Menu) nameOfEntry(e mappdu.ProtocolEntry) arbitration.ProtocolID {
	name := nameOf(e.ID)
	switch {
	case isATM(e.Address):
		return name + " on ATM"
	case name == nameOf(m.tcpID()):
		return tcpName
	}
	return name
}

// findTCP returns the id that a menu has for the protocol of the TCs.
//
// No id is standard for TCP, but a menu must list the protocol in use (A.9.5). That is
// the reliable unicast entry with our id, or else the first at an IP address, or else the
// First whose address leaves its network open. Preferences say nothing of what is in use.
func findTCP(menu []mappdu.ProtocolEntry) (id mappdu.ProtocolID, found bool) {
	candidates := slices.DeleteFunc(slices.Clone(menu), func(e mappdu.ProtocolEntry) bool {
		return e.Type.Kind != mappdu.ReliableUnicast || isATM(e.Address)
	})
	if len(candidates) == 0 {
		return id, false
	}
	if slices.ContainsFunc(candidates, func(e mappdu.ProtocolEntry) bool { return e.ID == wire.TCP }) {
		return wire.TCP, true
	}
	for _, e := range candidates {
		if _, err := wire.ParseNSAP(e.Address); err == nil {
			return e.ID, true
		}
	}
	return candidates[0].ID, true
}

// isATM reports whether an NSAP has the form of an ATM end system address: 20 octets, of
// which the first names the DCC, E.164 or ICD format.
func isATM(a mappdu.NetworkAddress) bool {
	const length, dcc, e164, icd = 20, 0x39, 0x45, 0x47
	return len(a.NSAP) == length && slices.Contains([]byte{dcc, e164, icd}, a.NSAP[0])
}

// Encode returns our menu, in as many PDUs as the payload size calls for.
func (m *Menu) Encode(entries []arbitration.Entry, reference uint16) []*mappdu.ArbitrateProtocolsRequest {
	var pdus []*mappdu.ArbitrateProtocolsRequest
	for _, e := range entries {
		entry := m.entry(e)
		if len(pdus) > 0 {
			last := pdus[len(pdus)-1]
			longer := *last
			longer.Menu = append(slices.Clip(last.Menu), entry)
			if len(wire.Framed(&longer))-x224.HeaderLen <= cmp.Or(m.limit, wire.MaxPDU) {
				*last = longer
				continue
			}
			last.MoreToCome = true
		}
		pdus = append(pdus, &mappdu.ArbitrateProtocolsRequest{DomainReferenceID: reference, Menu: []mappdu.ProtocolEntry{entry}})
	}
	return pdus
}

func (m *Menu) entry(e arbitration.Entry) mappdu.ProtocolEntry {
	number := func(n int) asn.Optional[uint16] {
		return asn.Optional[uint16]{Value: uint16(min(n, math.MaxUint16)), Present: n > 0}
	}
	entry := mappdu.ProtocolEntry{
		Type: mappdu.ProtocolType{Kind: mappdu.ProtocolKind(e.Type)}, Address: wire.NSAP(m.Local),
		MaxPayloadSize: uint16(e.MaxPayload), MaxPayloadFixed: e.Fixed,
		PreferenceWeighting: number(e.Preference), NodeCount: number(e.Nodes),
	}
	if e.HasConfig {
		entry.ConfigurationData = append([]byte{}, e.Config...)
	}
	if e.ID == tcpName {
		entry.ID = m.tcpID()
		entry.NumberOfConnections = number(max(e.Connections, 1))
	} else {
		entry.ID = mappdu.ProtocolID{Object: asn.MustParseOID(string(e.ID))} // one of ours
	}
	return entry
}
