package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// CapabilityID names a capability: by NonStandard if that is set, else by
// Standard. It compares with ==.
type CapabilityID struct {
	Standard    uint16
	NonStandard Key
}

// ClassKind says how the providers' values of a capability combine (13.9).
type ClassKind uint8

// The classes of capability.
const (
	ClassNull ClassKind = iota
	ClassUnsignedMin
	ClassUnsignedMax
)

// CapabilityClass is a capability's class and, unless that is ClassNull, its value.
type CapabilityClass struct {
	Kind  ClassKind
	Value int
}

// Participation is ParticipationGlobal, or the number of a partial participation: 1 or 2.
type Participation uint8

// ParticipationGlobal marks a capability that every provider must have.
const ParticipationGlobal Participation = 0

// RequestCapability is a capability on its way up.
type RequestCapability struct {
	ID            CapabilityID
	Class         CapabilityClass
	Participation Participation
	Extensions
}

func (p *RequestCapability) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.ID.walk(w)
		p.Class.walk(w)
		p.Participation.walk(w)
	})
}

// IndicationCapability is a capability on its way down.
type IndicationCapability struct {
	ID                        CapabilityID
	Class                     CapabilityClass
	SummitProviderSupported   bool
	IntermediateNodeSupported bool
	Extensions
}

func (p *IndicationCapability) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.ID.walk(w)
		p.Class.walk(w)
		w.Bool("summitProviderSupported", &p.SummitProviderSupported)
		w.Bool("intermediateNodeSupported", &p.IntermediateNodeSupported)
	})
}

// CapabilitiesNotificationRequest reports changes in a subtree's capabilities (13.9).
type CapabilitiesNotificationRequest struct {
	V2NodePresent bool
	Add, Remove   []RequestCapability // nil is absent
	Extensions
}

// Name returns "capabilitiesNotificationRequest".
func (*CapabilitiesNotificationRequest) Name() string { return "capabilitiesNotificationRequest" }

func (p *CapabilitiesNotificationRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 2, &p.Extensions, func() {
		w.Bool("v2NodePresent", &p.V2NodePresent)
		item := func(c *RequestCapability) { c.walk(w, "") }
		asn.OptionalList(w, "addList", &p.Add, item)
		asn.OptionalList(w, "removeList", &p.Remove, item)
	})
}

// CapabilitiesNotificationIndication announces changes in the summit's capabilities (13.9).
type CapabilitiesNotificationIndication struct {
	V2NodePresent bool
	Add, Remove   []IndicationCapability // nil is absent
	Extensions
}

// Name returns "capabilitiesNotificationIndication".
func (*CapabilitiesNotificationIndication) Name() string { return "capabilitiesNotificationIndication" }

func (p *CapabilitiesNotificationIndication) walk(w *asn.Walker, name string) {
	w.Extended(name, 2, &p.Extensions, func() {
		w.Bool("v2NodePresent", &p.V2NodePresent)
		item := func(c *IndicationCapability) { c.walk(w, "") }
		asn.OptionalList(w, "addList", &p.Add, item)
		asn.OptionalList(w, "removeList", &p.Remove, item)
	})
}

var (
	capabilityIDs  = asn.Alternatives{Names: asn.Names{"standardID", "nonstandardID"}}
	classes        = asn.Alternatives{Names: asn.Names{"null", "unsignedMin", "unsignedMax"}}
	participations = asn.Alternatives{Names: asn.Names{"global", "partial"}}
)

func (id *CapabilityID) walk(w *asn.Walker) {
	kind := bit(id.NonStandard != Key{})
	asn.Choice(w, "capabilityID", &kind, &capabilityIDs, func(name string) {
		if kind == 0 {
			asn.Int(w, name, &id.Standard, asn.Uint16)
		} else {
			id.NonStandard.Walk(w, name)
		}
	})
}

func (c *CapabilityClass) walk(w *asn.Walker) {
	asn.Choice(w, "capabilityClass", &c.Kind, &classes, func(name string) {
		if c.Kind == ClassNull {
			w.Null(name)
		} else {
			asn.Int(w, name, &c.Value, asn.Natural)
		}
	})
}

func (p *Participation) walk(w *asn.Walker) {
	kind := bit(*p != ParticipationGlobal)
	asn.Choice(w, "participationIndicator", &kind, &participations, func(name string) {
		if kind == 0 {
			w.Null(name)
		} else {
			asn.Int(w, name, p, asn.Range{Min: 1, Max: 2})
		}
	})
}
