package mappdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// VersionNumber is a version of MAP.
type VersionNumber struct {
	Major, Minor uint16
	Extensions
}

func (p *VersionNumber) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		asn.Int(w, "majorVersionNumber", &p.Major, asn.Uint16)
		asn.Int(w, "minorVersionNumber", &p.Minor, asn.Uint16)
	})
}

// Priority runs from 0, the most urgent, to 15.
type Priority uint8

var priorities = asn.Range{Min: 0, Max: 15}

// PriorityRange is an inclusive range of priorities.
type PriorityRange struct {
	High, Low Priority
	Extensions
}

func (p *PriorityRange) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		asn.Int(w, "highPriority", &p.High, priorities)
		asn.Int(w, "lowPriority", &p.Low, priorities)
	})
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

func (p *ConnectRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Version.walk(w, "versionNumber")
		asn.Int(w, "connectionMAPSAP", &p.MAPSAP, asn.Uint16)
		asn.Int(w, "domainReferenceID", &p.DomainReferenceID, asn.Uint16)
		p.Priorities.walk(w, "priorityRange")
	})
}

// ConnectConfirm accepts a MAP connection.
type ConnectConfirm struct {
	Version VersionNumber
	MAPSAP  uint16
	Extensions
}

// Name returns "mapConnectConfirm".
func (*ConnectConfirm) Name() string { return "mapConnectConfirm" }

func (p *ConnectConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Version.walk(w, "versionNumber")
		asn.Int(w, "connectionMAPSAP", &p.MAPSAP, asn.Uint16)
	})
}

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

var reasons = asn.Names{
	"providerInitiated", "userRejected", "userInitiated", "invalidMAPSAP",
	"invalidDomainReferenceID", "unicastTransition", "unspecifiedFailure", "nonStandardReason",
}

// String returns the ASN.1 name.
func (k ReasonKind) String() string { return reasons.Of(int(k)) }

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

func (p *DisconnectRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Reason.walk(w, "reason", reasons)
		w.Bool("confirmRequired", &p.ConfirmRequired)
	})
}

// DisconnectConfirm answers a DisconnectRequest that asked for it.
type DisconnectConfirm struct {
	Extensions
}

// Name returns "mapDisconnectConfirm".
func (*DisconnectConfirm) Name() string { return "mapDisconnectConfirm" }

func (p *DisconnectConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {})
}
