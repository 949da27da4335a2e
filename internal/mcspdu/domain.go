package mcspdu

// PlumbDomainIndication travels down to find cycles and excess height (11.7).
type PlumbDomainIndication struct {
	HeightLimit int
	Extensions
}

// Name returns "plumbDomainIndication".
func (*PlumbDomainIndication) Name() string { return "plumbDomainIndication" }

// ErectDomainRequest reports a subtree's height and throughput interval (11.8).
type ErectDomainRequest struct {
	SubHeight   int
	SubInterval int // milliseconds
	Extensions
}

// Name returns "erectDomainRequest".
func (*ErectDomainRequest) Name() string { return "erectDomainRequest" }

// DisconnectProviderUltimatum ends an MCS connection (11.15).
type DisconnectProviderUltimatum struct {
	Reason Reason
	Extensions
}

// Name returns "disconnectProviderUltimatum".
func (*DisconnectProviderUltimatum) Name() string { return "disconnectProviderUltimatum" }

// RejectMCSPDUUltimatum returns the start of a PDU that was in error (11.16).
type RejectMCSPDUUltimatum struct {
	Diagnostic    Diagnostic
	InitialOctets []byte
	Extensions
}

// Name returns "rejectMCSPDUUltimatum".
func (*RejectMCSPDUUltimatum) Name() string { return "rejectMCSPDUUltimatum" }

// AttachUserRequest asks the top provider for a user id (11.17).
type AttachUserRequest struct {
	Extensions
}

// Name returns "attachUserRequest".
func (*AttachUserRequest) Name() string { return "attachUserRequest" }

// AttachUserConfirm answers AttachUserRequest (11.18).
type AttachUserConfirm struct {
	Result    Result
	Initiator UserID // 0 is absent
	Extensions
}

// Name returns "attachUserConfirm".
func (*AttachUserConfirm) Name() string { return "attachUserConfirm" }

// DetachUserRequest reports upward that users have left (11.19).
type DetachUserRequest struct {
	Reason Reason
	Users  []UserID
	Extensions
}

// Name returns "detachUserRequest".
func (*DetachUserRequest) Name() string { return "detachUserRequest" }

// DetachUserIndication reports downward that users have left (11.20).
type DetachUserIndication DetachUserRequest

// Name returns "detachUserIndication".
func (*DetachUserIndication) Name() string { return "detachUserIndication" }
