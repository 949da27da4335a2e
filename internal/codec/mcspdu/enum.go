package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// Version 3 can extend each of these types. A value past the last constant is
// such an extension: it is relayed to version 3 under the same number.

// Priority is a data priority; a lower value is more urgent.
type Priority uint8

// The values of Priority.
const (
	PriorityTop Priority = iota
	PriorityHigh
	PriorityMedium
	PriorityLow
)

// NumPriorities is how many priorities there are. A domain may use fewer.
const NumPriorities = int(PriorityLow) + 1

var priorities = asn.Names{
	"top", "high", "medium", "low",
}

// String returns the ASN.1 name.
func (p Priority) String() string { return priorities.Of(int(p)) }

// Result is the outcome of a request.
type Result uint8

// The values of Result.
const (
	ResultSuccessful Result = iota
	ResultDomainMerging
	ResultDomainNotHierarchical
	ResultNoSuchChannel
	ResultNoSuchDomain
	ResultNoSuchUser
	ResultNotAdmitted
	ResultOtherUserID
	ResultParametersUnacceptable
	ResultTokenNotAvailable
	ResultTokenNotPossessed
	ResultTooManyChannels
	ResultTooManyTokens
	ResultTooManyUsers
	ResultUnspecifiedFailure
	ResultUserRejected
)

var results = asn.Names{
	"rt-successful", "rt-domain-merging", "rt-domain-not-hierarchical", "rt-no-such-channel",
	"rt-no-such-domain", "rt-no-such-user", "rt-not-admitted", "rt-other-user-id",
	"rt-parameters-unacceptable", "rt-token-not-available", "rt-token-not-possessed", "rt-too-many-channels",
	"rt-too-many-tokens", "rt-too-many-users", "rt-unspecified-failure", "rt-user-rejected",
}

// String returns the ASN.1 name.
func (r Result) String() string { return results.Of(int(r)) }

// Reason says why a user or a provider left.
type Reason uint8

// The values of Reason.
const (
	ReasonDomainDisconnected Reason = iota
	ReasonProviderInitiated
	ReasonTokenPurged
	ReasonUserRequested
	ReasonChannelPurged
)

var reasons = asn.Names{
	"rn-domain-disconnected", "rn-provider-initiated", "rn-token-purged", "rn-user-requested",
	"rn-channel-purged",
}

// String returns the ASN.1 name.
func (r Reason) String() string { return reasons.Of(int(r)) }

// Diagnostic says why a PDU was rejected (11.16).
type Diagnostic uint8

// The values of Diagnostic.
const (
	DiagnosticInconsistentMerge Diagnostic = iota
	DiagnosticForbiddenPDUDownward
	DiagnosticForbiddenPDUUpward
	DiagnosticInvalidBEREncoding
	DiagnosticInvalidPEREncoding
	DiagnosticMisroutedUser
	DiagnosticUnrequestedConfirm
	DiagnosticWrongTransportPriority
	DiagnosticChannelIDConflict
	DiagnosticTokenIDConflict
	DiagnosticNotUserIDChannel
	DiagnosticTooManyChannels
	DiagnosticTooManyTokens
	DiagnosticTooManyUsers
)

var diagnostics = asn.Names{
	"dc-inconsistent-merge", "dc-forbidden-PDU-downward", "dc-forbidden-PDU-upward", "dc-invalid-BER-encoding",
	"dc-invalid-PER-encoding", "dc-misrouted-user", "dc-unrequested-confirm", "dc-wrong-transport-priority",
	"dc-channel-id-conflict", "dc-token-id-conflict", "dc-not-user-id-channel", "dc-too-many-channels",
	"dc-too-many-tokens", "dc-too-many-users",
}

// String returns the ASN.1 name.
func (d Diagnostic) String() string { return diagnostics.Of(int(d)) }

// TokenStatus is a token's state as one user sees it.
type TokenStatus uint8

// The values of TokenStatus.
const (
	TokenNotInUse TokenStatus = iota
	TokenSelfGrabbed
	TokenOtherGrabbed
	TokenSelfInhibited
	TokenOtherInhibited
	TokenSelfRecipient
	TokenSelfGiving
	TokenOtherGiving
)

var tokenStatuses = asn.Names{
	"notInUse", "selfGrabbed", "otherGrabbed", "selfInhibited",
	"otherInhibited", "selfRecipient", "selfGiving", "otherGiving",
}

// String returns the ASN.1 name.
func (t TokenStatus) String() string { return tokenStatuses.Of(int(t)) }

func (p *Priority) walk(w *asn.Walker) { walkEnum(w, "dataPriority", p, priorities, PriorityLow) }

func (r *Result) walk(w *asn.Walker) { walkEnum(w, "result", r, results, ResultUnspecifiedFailure) }

func (r *Reason) walk(w *asn.Walker) { walkEnum(w, "reason", r, reasons, ReasonProviderInitiated) }

func (d *Diagnostic) walk(w *asn.Walker) {
	walkEnum(w, "diagnostic", d, diagnostics, DiagnosticInvalidPEREncoding)
}

func (t *TokenStatus) walk(w *asn.Walker) {
	walkEnum(w, "tokenStatus", t, tokenStatuses, TokenOtherGrabbed)
}

// walkEnum walks what is an ENUMERATED before version 3, and there an extensible
// CHOICE of NULLs. The earlier versions are sent fallback in place of an extension.
func walkEnum[T ~uint8](w *asn.Walker, name string, p *T, names asn.Names, fallback T) {
	if !w.Extensible() {
		if int(*p) >= len(names) {
			p = &fallback
		}
		asn.Enum(w, name, p, names)
		return
	}
	asn.Choice(w, name, p, &asn.Alternatives{Names: names, Extensible: true}, func(name string) {
		if int(*p) < len(names) {
			w.Null(name)
			return
		}
		// An extension is taken to be one more NULL: any content is not kept.
		var content []byte
		w.Opaque(name, &content)
	})
}
