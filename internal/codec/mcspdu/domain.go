package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// PlumbDomainIndication travels down to find cycles and excess height (11.7).
type PlumbDomainIndication struct {
	HeightLimit int
	Extensions
}

// Name returns "plumbDomainIndication".
func (*PlumbDomainIndication) Name() string { return "plumbDomainIndication" }

func (p *PlumbDomainIndication) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { asn.Int(w, "heightLimit", &p.HeightLimit, asn.Natural) })
}

// ErectDomainRequest reports a subtree's height and throughput interval (11.8).
type ErectDomainRequest struct {
	SubHeight   int
	SubInterval int // milliseconds
	Extensions
}

// Name returns "erectDomainRequest".
func (*ErectDomainRequest) Name() string { return "erectDomainRequest" }

func (p *ErectDomainRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		asn.Int(w, "subHeight", &p.SubHeight, asn.Natural)
		asn.Int(w, "subInterval", &p.SubInterval, asn.Natural)
	})
}

// DisconnectProviderUltimatum ends an MCS connection (11.15).
type DisconnectProviderUltimatum struct {
	Reason Reason
	Extensions
}

// Name returns "disconnectProviderUltimatum".
func (*DisconnectProviderUltimatum) Name() string { return "disconnectProviderUltimatum" }

func (p *DisconnectProviderUltimatum) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { p.Reason.walk(w) })
}

// RejectMCSPDUUltimatum returns the start of a PDU that was in error (11.16).
type RejectMCSPDUUltimatum struct {
	Diagnostic    Diagnostic
	InitialOctets []byte
	Extensions
}

// Name returns "rejectMCSPDUUltimatum".
func (*RejectMCSPDUUltimatum) Name() string { return "rejectMCSPDUUltimatum" }

func (p *RejectMCSPDUUltimatum) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Diagnostic.walk(w)
		asn.Octets(w, "initialOctets", &p.InitialOctets, asn.Natural)
	})
}

// AttachUserRequest asks the top provider for a user id (11.17).
type AttachUserRequest struct {
	Extensions
}

// Name returns "attachUserRequest".
func (*AttachUserRequest) Name() string { return "attachUserRequest" }

func (p *AttachUserRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {})
}

// AttachUserConfirm answers AttachUserRequest (11.18).
type AttachUserConfirm struct {
	Result    Result
	Initiator UserID // 0 is absent
	Extensions
}

// Name returns "attachUserConfirm".
func (*AttachUserConfirm) Name() string { return "attachUserConfirm" }

func (p *AttachUserConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 1, &p.Extensions, func() {
		p.Result.walk(w)
		if w.Present("initiator", p.Initiator != 0) {
			p.Initiator.walk(w, "initiator")
		}
	})
}

// DetachUserRequest reports upward that users have left (11.19).
type DetachUserRequest struct {
	Reason Reason
	Users  []UserID
	Extensions
}

// Name returns "detachUserRequest".
func (*DetachUserRequest) Name() string { return "detachUserRequest" }

func (p *DetachUserRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Reason.walk(w)
		walkIDs(w, "userIds", &p.Users, dynamicIDs)
	})
}

// DetachUserIndication reports downward that users have left (11.20).
type DetachUserIndication DetachUserRequest

// Name returns "detachUserIndication".
func (*DetachUserIndication) Name() string { return "detachUserIndication" }

func (p *DetachUserIndication) walk(w *asn.Walker, name string) {
	(*DetachUserRequest)(p).walk(w, name)
}
