package mappdu

import "github.com/mapgw/mapgw/internal/asn"

// ProtocolIDKind is the alternative of a ProtocolID.
type ProtocolIDKind uint8

// The ways to name a transport protocol.
const (
	ProtocolIDObject ProtocolIDKind = iota
	ProtocolIDH221
	ProtocolIDSNAP
	ProtocolIDNonStandard
)

// ProtocolID names a transport protocol. The first three kinds compare with ==.
type ProtocolID struct {
	Kind   ProtocolIDKind
	Object asn.OID // ProtocolIDObject
	Octets string  // ProtocolIDH221: 4 to 255 octets; ProtocolIDSNAP: 5
	Other  *Other  // any other kind
}

// ProtocolKind is the alternative of a ProtocolType.
type ProtocolKind uint8

// The types of transport protocol.
const (
	ReliableUnicast ProtocolKind = iota
	UnreliableUnicast
	ReliableMulticast
	UnreliableMulticast
	ProtocolNonStandard
)

// ProtocolType is the service that a transport protocol gives.
type ProtocolType = Choice[ProtocolKind]

// NetworkAddress is the address of a node or of a group.
type NetworkAddress struct {
	NSAP []byte // 1 to 20 octets
	Extensions
}

// ProtocolEntry is one line of a protocol menu (A.8.2).
type ProtocolEntry struct {
	ID                  ProtocolID
	Type                ProtocolType
	Address             NetworkAddress
	MaxPayloadFixed     bool   // in a request only
	MaxPayloadSize      uint16 // 128 or more
	PreferenceWeighting asn.Optional[uint16]
	NodeCount           asn.Optional[uint16]
	NumberOfConnections asn.Optional[uint16]
	ConfigurationData   []byte // nil is absent
	Extensions
}

// ArbitrateProtocolsRequest offers a menu of transport protocols.
type ArbitrateProtocolsRequest struct {
	DomainReferenceID uint16
	MoreToCome        bool
	Menu              []ProtocolEntry
	Extensions
}

// Name returns "mapArbitrateProtocolsRequest".
func (*ArbitrateProtocolsRequest) Name() string { return "mapArbitrateProtocolsRequest" }

// ArbitrateProtocolsConfirm returns the protocols chosen from a menu.
type ArbitrateProtocolsConfirm ArbitrateProtocolsRequest

// Name returns "mapArbitrateProtocolsConfirm".
func (*ArbitrateProtocolsConfirm) Name() string { return "mapArbitrateProtocolsConfirm" }
