package mcspdu

// TokenRequest is the shape of the PDUs that name only a user and a token.
type TokenRequest struct {
	Initiator UserID
	Token     TokenID
	Extensions
}

// TokenConfirm is the shape of the confirms that carry a result.
type TokenConfirm struct {
	Result    Result
	Initiator UserID
	Token     TokenID
	Status    TokenStatus
	Extensions
}

// TokenGrabRequest asks for sole possession of a token (11.36).
type TokenGrabRequest TokenRequest

// Name returns "tokenGrabRequest".
func (*TokenGrabRequest) Name() string { return "tokenGrabRequest" }

// TokenGrabConfirm answers TokenGrabRequest (11.37).
type TokenGrabConfirm TokenConfirm

// Name returns "tokenGrabConfirm".
func (*TokenGrabConfirm) Name() string { return "tokenGrabConfirm" }

// TokenInhibitRequest asks for shared possession of a token (11.38).
type TokenInhibitRequest TokenRequest

// Name returns "tokenInhibitRequest".
func (*TokenInhibitRequest) Name() string { return "tokenInhibitRequest" }

// TokenInhibitConfirm answers TokenInhibitRequest (11.39).
type TokenInhibitConfirm TokenConfirm

// Name returns "tokenInhibitConfirm".
func (*TokenInhibitConfirm) Name() string { return "tokenInhibitConfirm" }

// TokenGiveRequest offers a grabbed token to another user (11.40).
type TokenGiveRequest struct {
	Initiator UserID
	Token     TokenID
	Recipient UserID
	Extensions
}

// Name returns "tokenGiveRequest".
func (*TokenGiveRequest) Name() string { return "tokenGiveRequest" }

// TokenGiveIndication brings the offer to its recipient (11.41).
type TokenGiveIndication TokenGiveRequest

// Name returns "tokenGiveIndication".
func (*TokenGiveIndication) Name() string { return "tokenGiveIndication" }

// TokenGiveResponse takes or declines an offered token (11.42).
type TokenGiveResponse struct {
	Result    Result
	Recipient UserID
	Token     TokenID
	Extensions
}

// Name returns "tokenGiveResponse".
func (*TokenGiveResponse) Name() string { return "tokenGiveResponse" }

// TokenGiveConfirm answers TokenGiveRequest (11.43).
type TokenGiveConfirm TokenConfirm

// Name returns "tokenGiveConfirm".
func (*TokenGiveConfirm) Name() string { return "tokenGiveConfirm" }

// TokenPleaseRequest asks a token's holders to give it up (11.44).
type TokenPleaseRequest TokenRequest

// Name returns "tokenPleaseRequest".
func (*TokenPleaseRequest) Name() string { return "tokenPleaseRequest" }

// TokenPleaseIndication brings the plea to the holders (11.45).
type TokenPleaseIndication TokenRequest

// Name returns "tokenPleaseIndication".
func (*TokenPleaseIndication) Name() string { return "tokenPleaseIndication" }

// TokenReleaseRequest gives a token up (11.46).
type TokenReleaseRequest TokenRequest

// Name returns "tokenReleaseRequest".
func (*TokenReleaseRequest) Name() string { return "tokenReleaseRequest" }

// TokenReleaseConfirm answers TokenReleaseRequest (11.47).
type TokenReleaseConfirm TokenConfirm

// Name returns "tokenReleaseConfirm".
func (*TokenReleaseConfirm) Name() string { return "tokenReleaseConfirm" }

// TokenTestRequest asks for a token's status (11.48).
type TokenTestRequest TokenRequest

// Name returns "tokenTestRequest".
func (*TokenTestRequest) Name() string { return "tokenTestRequest" }

// TokenTestConfirm answers TokenTestRequest (11.49).
type TokenTestConfirm struct {
	Initiator UserID
	Token     TokenID
	Status    TokenStatus
	Extensions
}

// Name returns "tokenTestConfirm".
func (*TokenTestConfirm) Name() string { return "tokenTestConfirm" }
