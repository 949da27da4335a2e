package mapnet

import (
	"cmp"
	"encoding/binary"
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
	"github.com/mapgw/mapgw/map/internal/procedure"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// The configuration data of wire.TCP is this octet, and then the port on which the
// sender listens, or zero, in two octets. More may follow in a later format.
const (
	tcpConfigFormat = 1
	tcpConfigLen    = 3
)

// tcpName stands for the protocol of the TCs, under whichever id the peer knows it.
const tcpName arbitration.ProtocolID = "TCP"

// A menu is what this node brings to the arbitrations of one connection, and what
// they have settled. It translates between package arbitration and the PDUs.
type menu struct {
	offer       offer
	calling     bool
	local       netip.Addr
	calls       *callTable
	connections int // the most that we take

	tcp      mappdu.ProtocolID
	named    bool // the peer has used that id
	peerPort uint16
	unicast  arbitration.Entry // as last settled
	limit    int               // the smallest payload size that a TC has had

	// The first arbitration decides these for good.
	island  bool
	payload [2]int // by reliability level
	terms   island.Terms
}

func (m *menu) settled() bool { return m.unicast.MaxPayload != 0 }

func level(t arbitration.Type) int {
	if t == arbitration.UnreliableUnicast || t == arbitration.UnreliableMulticast {
		return 1
	}
	return 0
}

// islandPayload returns the payload size that suits both reliability levels.
func (m *menu) islandPayload() int { return min(m.payload[0], cmp.Or(m.payload[1], m.payload[0])) }

// first returns all that we support, with its configuration data.
func (m *menu) first() []arbitration.Entry {
	tcp := arbitration.Entry{ID: tcpName, Type: arbitration.ReliableUnicast, MaxPayload: wire.MaxPDU, Connections: m.connections}
	if m.tcp == wire.TCP { // The data of another's protocol is not ours to define.
		config := binary.BigEndian.AppendUint16([]byte{tcpConfigFormat}, m.calls.port(m.local))
		tcp.Config = string(config)
		tcp.HasConfig = true
	}
	entries := []arbitration.Entry{tcp}
	if m.settled() && !m.island {
		return entries
	}
	if g := m.offer.datagrams; g.Address.IsValid() {
		entries = append(entries, arbitration.Entry{
			ID: nameOf(wire.UDP), Type: arbitration.UnreliableUnicast, MaxPayload: m.offer.payload,
			Config: string(g.Append(nil)), HasConfig: true,
		})
	}
	for p := range wire.NumProtocols {
		s := m.offer.multicast[p]
		kind := arbitration.ReliableMulticast
		if p.Unreliable() {
			kind = arbitration.UnreliableMulticast
		}
		if s.Nodes > 0 {
			entries = append(entries, arbitration.Entry{
				ID: nameOf(p.ID()), Type: kind, MaxPayload: m.offer.payload, Preference: s.Preference, Nodes: s.Nodes,
			})
		}
	}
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

// again returns the menu of a later request, which changes only what t names.
func (m *menu) again(t Terms) []arbitration.Entry {
	entries := m.first()
	for i := range entries {
		entries[i].Config = ""
		entries[i].HasConfig = false
	}
	tcp := &entries[0]
	if t.Fresh {
		tcp.Config = m.first()[0].Config
		tcp.HasConfig = true
	}
	tcp.Connections = min(cmp.Or(t.Connections, m.unicast.Connections), tcp.Connections)
	tcp.MaxPayload = cmp.Or(t.Payload, m.unicast.MaxPayload)
	tcp.Fixed = t.Payload == 0 || m.island
	return entries
}

// support returns what we can use of an offered menu.
func (m *menu) support(offered []arbitration.Entry) []arbitration.Entry {
	entries := m.first()
	choice, _ := arbitration.Answer(entries, offered) // The Procedure reports a failure.
	// An island's reader never blocks, so its priorities need no TCs of their own.
	// If the called node is the first to ask, A.8.2.1 names no id for more TCs.
	joins := m.island || slices.ContainsFunc(choice, procedure.IsMulticast)
	askedFirst := m.calling && !m.settled()
	if joins || askedFirst {
		entries[0].Connections = 1
	}
	if !joins {
		return entries[:1]
	}
	return entries
}

// count records the nodes of our subtree, and reports whether that changes the menu.
func (m *menu) count(counts island.Counts) (changed bool) {
	for p, n := range counts {
		if s := &m.offer.multicast[p]; s.Nodes > 0 && s.Nodes != n {
			s.Nodes = n
			changed = true
		}
	}
	return changed
}

// settle takes in a choice. The peer is reached at the address that its TCs have.
func (m *menu) settle(choice []arbitration.Entry, peer netip.Addr) error {
	if !m.settled() {
		m.island = slices.ContainsFunc(choice, procedure.IsMulticast)
		for _, e := range choice {
			m.payload[level(e.Type)] = e.MaxPayload
		}
	}
	m.unicast = choice[0]
	m.limit = min(cmp.Or(m.limit, wire.MaxPDU), m.unicast.MaxPayload)
	if m.island && m.unicast.Connections > 1 {
		return errors.New("our multicast protocols go with one TC, and the peer chose more")
	}
	// The caller has a port that works, and a peer may merely echo our data.
	if c := m.unicast.Config; m.tcp == wire.TCP && !m.calling && len(c) >= tcpConfigLen && c[0] == tcpConfigFormat {
		m.peerPort = binary.BigEndian.Uint16([]byte(c[1:]))
	}
	var terms island.Terms
	for _, e := range choice[1:] {
		if e.Type == arbitration.UnreliableUnicast {
			// A.9.5.1: with no data, the earlier value stands.
			terms.Datagrams = m.terms.Datagrams
			if e.HasConfig {
				g, err := wire.ParseGroup([]byte(e.Config), peer)
				if err != nil {
					return fmt.Errorf("configuration data of unreliable unicast: %w", err)
				}
				terms.Datagrams = m.offer.datagramsTo(g)
			}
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

// decode returns one part of the peer's menu.
//
// No id is standard for TCP. A peer with its own must list the protocol in use
// (A.9.5), so its first reliable unicast entry is taken for that, unless ours comes
// in the same PDU.
func (m *menu) decode(part []mappdu.ProtocolEntry) []arbitration.Entry {
	unicast := func(e mappdu.ProtocolEntry) bool { return e.Type.Kind == mappdu.ReliableUnicast }
	if i := slices.IndexFunc(part, unicast); i >= 0 && !m.named {
		m.named = true
		if !slices.ContainsFunc(part, func(e mappdu.ProtocolEntry) bool { return e.ID == wire.TCP }) {
			m.tcp = part[i].ID
		}
	}
	entries := make([]arbitration.Entry, len(part))
	for i, e := range part {
		entries[i] = arbitration.Entry{
			ID: nameOf(e.ID), Type: arbitration.Type(e.Type.Kind),
			MaxPayload: int(e.MaxPayloadSize), Fixed: e.MaxPayloadFixed,
			Preference: int(e.PreferenceWeighting.Value), Nodes: int(e.NodeCount.Value), Connections: int(e.NumberOfConnections.Value),
			Config: string(e.ConfigurationData), HasConfig: e.ConfigurationData != nil,
		}
		if entries[i].ID == nameOf(m.tcp) {
			entries[i].ID = tcpName
		}
	}
	return entries
}

// encode returns our menu, in as many PDUs as the payload size calls for.
func (m *menu) encode(entries []arbitration.Entry, reference uint16) []*mappdu.ArbitrateProtocolsRequest {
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

func (m *menu) entry(e arbitration.Entry) mappdu.ProtocolEntry {
	number := func(n int) asn.Optional[uint16] {
		return asn.Optional[uint16]{Value: uint16(min(n, math.MaxUint16)), Present: n > 0}
	}
	entry := mappdu.ProtocolEntry{
		Type: mappdu.ProtocolType{Kind: mappdu.ProtocolKind(e.Type)}, Address: wire.NSAP(m.local),
		MaxPayloadSize: uint16(e.MaxPayload), MaxPayloadFixed: e.Fixed,
		PreferenceWeighting: number(e.Preference), NodeCount: number(e.Nodes),
	}
	if e.HasConfig {
		entry.ConfigurationData = append([]byte{}, e.Config...)
	}
	if e.ID == tcpName {
		entry.ID = m.tcp
		entry.NumberOfConnections = number(max(e.Connections, 1))
	} else {
		entry.ID = mappdu.ProtocolID{Object: asn.MustParseOID(string(e.ID))} // one of ours
	}
	return entry
}
