package mappdu

// VersionNumber is a version of MAP.
type VersionNumber struct {
	Major, Minor uint16
	Extensions
}

// Priority runs from 0, the most urgent, to 15.
type Priority uint8

// PriorityRange is an inclusive range of priorities.
type PriorityRange struct {
	High, Low Priority
	Extensions
}

// ConnectRequest opens a MAP connection.
type ConnectRequest struct {
	Version           VersionNumber
	MAPSAP            uint16
	DomainReferenceID uint16
	Priorities        PriorityRange
	Extensions
}

// Name returns "mapConnectRequest".
func (*ConnectRequest) Name() string { return "mapConnectRequest" }

// ConnectConfirm accepts a MAP connection.
type ConnectConfirm struct {
	Version VersionNumber
	MAPSAP  uint16
	Extensions
}

// Name returns "mapConnectConfirm".
func (*ConnectConfirm) Name() string { return "mapConnectConfirm" }

// ReasonKind is the alternative of a Reason.
type ReasonKind uint8

// The reasons for a disconnection.
const (
	ReasonProviderInitiated ReasonKind = iota
	ReasonUserRejected
	ReasonUserInitiated
	ReasonInvalidMAPSAP
	ReasonInvalidDomainReferenceID
	ReasonUnicastTransition
	ReasonUnspecifiedFailure
	ReasonNonStandard
)

// Reason says why a MAP connection ends.
type Reason = Choice[ReasonKind]

// DisconnectRequest refuses or ends a MAP connection.
type DisconnectRequest struct {
	Reason          Reason
	ConfirmRequired bool
	Extensions
}

// Name returns "mapDisconnectRequest".
func (*DisconnectRequest) Name() string { return "mapDisconnectRequest" }

// DisconnectConfirm answers a DisconnectRequest that asked for it.
type DisconnectConfirm struct {
	Extensions
}

// Name returns "mapDisconnectConfirm".
func (*DisconnectConfirm) Name() string { return "mapDisconnectConfirm" }
