package mcspdu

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

// IndicationCapability is a capability on its way down.
type IndicationCapability struct {
	ID                        CapabilityID
	Class                     CapabilityClass
	SummitProviderSupported   bool
	IntermediateNodeSupported bool
	Extensions
}

// CapabilitiesNotificationRequest reports changes in a subtree's capabilities (13.9).
type CapabilitiesNotificationRequest struct {
	V2NodePresent bool
	Add, Remove   []RequestCapability // nil is absent
	Extensions
}

// Name returns "capabilitiesNotificationRequest".
func (*CapabilitiesNotificationRequest) Name() string { return "capabilitiesNotificationRequest" }

// CapabilitiesNotificationIndication announces changes in the summit's capabilities (13.9).
type CapabilitiesNotificationIndication struct {
	V2NodePresent bool
	Add, Remove   []IndicationCapability // nil is absent
	Extensions
}

// Name returns "capabilitiesNotificationIndication".
func (*CapabilitiesNotificationIndication) Name() string { return "capabilitiesNotificationIndication" }
