package mappdu

import "github.com/mapgw/mapgw/internal/codec/asn"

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

var protocolIDs = asn.Alternatives{
	Names:      asn.Names{"objectProtocolID", "h221NonStandardProtocolID", "snapProtocolID", "nonStandardProtocolID"},
	Extensible: true,
}

func (p *ProtocolID) walk(w *asn.Walker) {
	asn.Choice(w, "transportProtocolID", &p.Kind, &protocolIDs, func(name string) {
		switch p.Kind {
		case ProtocolIDObject:
			w.OID(name, &p.Object)
		case ProtocolIDH221:
			asn.Octets(w, name, &p.Octets, asn.H221Size)
		case ProtocolIDSNAP:
			asn.Octets(w, name, &p.Octets, asn.Range{Min: 5, Max: 5})
		case ProtocolIDNonStandard:
			walkOther(w, name, &p.Other, true)
		default:
			walkOther(w, name, &p.Other, false)
		}
	})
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

var protocolKinds = asn.Names{
	"reliableUnicast", "unreliableUnicast", "reliableMulticast", "unreliableMulticast", "nonStandardProtocolType",
}

// String returns the ASN.1 name.
func (k ProtocolKind) String() string { return protocolKinds.Of(int(k)) }

// ProtocolType is the service that a transport protocol gives.
type ProtocolType = Choice[ProtocolKind]

// NetworkAddress is the address of a node or of a group.
type NetworkAddress struct {
	NSAP []byte // 1 to 20 octets
	Extensions
}

func (p *NetworkAddress) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { asn.Octets(w, "nsapAddress", &p.NSAP, asn.Range{Min: 1, Max: 20}) })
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

func (p *ProtocolEntry) walk(w *asn.Walker, request bool) {
	w.Extended("", 4, &p.Extensions, func() {
		p.ID.walk(w)
		p.Type.walk(w, "transportProtocolType", protocolKinds)
		p.Address.walk(w, "networkAddress")
		if request {
			w.Bool("maximumPayloadFixedFlag", &p.MaxPayloadFixed)
		}
		asn.Int(w, "maximumPayloadSize", &p.MaxPayloadSize, asn.Range{Min: 128, Max: 65535})
		asn.OptionalInt(w, "preferenceWeighting", &p.PreferenceWeighting, asn.Uint16)
		asn.OptionalInt(w, "nodeCount", &p.NodeCount, asn.Uint16)
		asn.OptionalInt(w, "numberOfConnections", &p.NumberOfConnections, asn.Uint16)
		if w.Present("configurationData", p.ConfigurationData != nil) {
			asn.Octets(w, "configurationData", &p.ConfigurationData, asn.Natural)
		}
	})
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

func (p *ArbitrateProtocolsRequest) walk(w *asn.Walker, name string) {
	p.walkMenu(w, name, true)
}

// ArbitrateProtocolsConfirm returns the protocols chosen from a menu.
type ArbitrateProtocolsConfirm ArbitrateProtocolsRequest

// Name returns "mapArbitrateProtocolsConfirm".
func (*ArbitrateProtocolsConfirm) Name() string { return "mapArbitrateProtocolsConfirm" }

func (p *ArbitrateProtocolsConfirm) walk(w *asn.Walker, name string) {
	(*ArbitrateProtocolsRequest)(p).walkMenu(w, name, false)
}

func (p *ArbitrateProtocolsRequest) walkMenu(w *asn.Walker, name string, request bool) {
	w.Extended(name, 0, &p.Extensions, func() {
		asn.Int(w, "domainReferenceID", &p.DomainReferenceID, asn.Uint16)
		w.Bool("moreToComeFlag", &p.MoreToCome)
		asn.List(w, "transportProtocolMenu", &p.Menu, func(e *ProtocolEntry) { e.walk(w, request) })
	})
}
