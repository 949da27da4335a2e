package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// TokenRequest is the shape of the PDUs that name only a user and a token.
type TokenRequest struct {
	Initiator UserID
	Token     TokenID
	Extensions
}

func (p *TokenRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Initiator.walk(w, "initiator")
		p.Token.walk(w)
	})
}

// TokenConfirm is the shape of the confirms that carry a result.
type TokenConfirm struct {
	Result    Result
	Initiator UserID
	Token     TokenID
	Status    TokenStatus
	Extensions
}

func (p *TokenConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Result.walk(w)
		p.Initiator.walk(w, "initiator")
		p.Token.walk(w)
		p.Status.walk(w)
	})
}

// TokenGrabRequest asks for sole possession of a token (11.36).
type TokenGrabRequest TokenRequest

// Name returns "tokenGrabRequest".
func (*TokenGrabRequest) Name() string { return "tokenGrabRequest" }

func (p *TokenGrabRequest) walk(w *asn.Walker, name string) { (*TokenRequest)(p).walk(w, name) }

// TokenGrabConfirm answers TokenGrabRequest (11.37).
type TokenGrabConfirm TokenConfirm

// Name returns "tokenGrabConfirm".
func (*TokenGrabConfirm) Name() string { return "tokenGrabConfirm" }

func (p *TokenGrabConfirm) walk(w *asn.Walker, name string) { (*TokenConfirm)(p).walk(w, name) }

// TokenInhibitRequest asks for shared possession of a token (11.38).
type TokenInhibitRequest TokenRequest

// Name returns "tokenInhibitRequest".
func (*TokenInhibitRequest) Name() string { return "tokenInhibitRequest" }

func (p *TokenInhibitRequest) walk(w *asn.Walker, name string) { (*TokenRequest)(p).walk(w, name) }

// TokenInhibitConfirm answers TokenInhibitRequest (11.39).
type TokenInhibitConfirm TokenConfirm

// Name returns "tokenInhibitConfirm".
func (*TokenInhibitConfirm) Name() string { return "tokenInhibitConfirm" }

func (p *TokenInhibitConfirm) walk(w *asn.Walker, name string) { (*TokenConfirm)(p).walk(w, name) }

// TokenGiveRequest offers a grabbed token to another user (11.40).
type TokenGiveRequest struct {
	Initiator UserID
	Token     TokenID
	Recipient UserID
	Extensions
}

// Name returns "tokenGiveRequest".
func (*TokenGiveRequest) Name() string { return "tokenGiveRequest" }

func (p *TokenGiveRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Initiator.walk(w, "initiator")
		p.Token.walk(w)
		p.Recipient.walk(w, "recipient")
	})
}

// TokenGiveIndication brings the offer to its recipient (11.41).
type TokenGiveIndication TokenGiveRequest

// Name returns "tokenGiveIndication".
func (*TokenGiveIndication) Name() string { return "tokenGiveIndication" }

func (p *TokenGiveIndication) walk(w *asn.Walker, name string) { (*TokenGiveRequest)(p).walk(w, name) }

// TokenGiveResponse takes or declines an offered token (11.42).
type TokenGiveResponse struct {
	Result    Result
	Recipient UserID
	Token     TokenID
	Extensions
}

// Name returns "tokenGiveResponse".
func (*TokenGiveResponse) Name() string { return "tokenGiveResponse" }

func (p *TokenGiveResponse) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Result.walk(w)
		p.Recipient.walk(w, "recipient")
		p.Token.walk(w)
	})
}

// TokenGiveConfirm answers TokenGiveRequest (11.43).
type TokenGiveConfirm TokenConfirm

// Name returns "tokenGiveConfirm".
func (*TokenGiveConfirm) Name() string { return "tokenGiveConfirm" }

func (p *TokenGiveConfirm) walk(w *asn.Walker, name string) { (*TokenConfirm)(p).walk(w, name) }

// TokenPleaseRequest asks a token's holders to give it up (11.44).
type TokenPleaseRequest TokenRequest

// Name returns "tokenPleaseRequest".
func (*TokenPleaseRequest) Name() string { return "tokenPleaseRequest" }

func (p *TokenPleaseRequest) walk(w *asn.Walker, name string) { (*TokenRequest)(p).walk(w, name) }

// TokenPleaseIndication brings the plea to the holders (11.45).
type TokenPleaseIndication TokenRequest

// Name returns "tokenPleaseIndication".
func (*TokenPleaseIndication) Name() string { return "tokenPleaseIndication" }

func (p *TokenPleaseIndication) walk(w *asn.Walker, name string) { (*TokenRequest)(p).walk(w, name) }

// TokenReleaseRequest gives a token up (11.46).
type TokenReleaseRequest TokenRequest

// Name returns "tokenReleaseRequest".
func (*TokenReleaseRequest) Name() string { return "tokenReleaseRequest" }

func (p *TokenReleaseRequest) walk(w *asn.Walker, name string) { (*TokenRequest)(p).walk(w, name) }

// TokenReleaseConfirm answers TokenReleaseRequest (11.47).
type TokenReleaseConfirm TokenConfirm

// Name returns "tokenReleaseConfirm".
func (*TokenReleaseConfirm) Name() string { return "tokenReleaseConfirm" }

func (p *TokenReleaseConfirm) walk(w *asn.Walker, name string) { (*TokenConfirm)(p).walk(w, name) }

// TokenTestRequest asks for a token's status (11.48).
type TokenTestRequest TokenRequest

// Name returns "tokenTestRequest".
func (*TokenTestRequest) Name() string { return "tokenTestRequest" }

func (p *TokenTestRequest) walk(w *asn.Walker, name string) { (*TokenRequest)(p).walk(w, name) }

// TokenTestConfirm answers TokenTestRequest (11.49).
type TokenTestConfirm struct {
	Initiator UserID
	Token     TokenID
	Status    TokenStatus
	Extensions
}

// Name returns "tokenTestConfirm".
func (*TokenTestConfirm) Name() string { return "tokenTestConfirm" }

func (p *TokenTestConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Initiator.walk(w, "initiator")
		p.Token.walk(w)
		p.Status.walk(w)
	})
}
