package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// ChannelKind is the alternative of ChannelAttributes. A value past
// ChannelAssigned is an unknown version 3 extension.
type ChannelKind uint8

// The kinds of channel.
const (
	ChannelStatic ChannelKind = iota
	ChannelUserID
	ChannelPrivate
	ChannelAssigned
)

// ChannelAttributes describes one channel in a merge. Fields that its Kind lacks are ignored.
type ChannelAttributes struct {
	Kind     ChannelKind
	Channel  ChannelID // for ChannelUserID, the user id
	Joined   bool      // ChannelUserID, ChannelPrivate
	Manager  UserID    // ChannelPrivate
	Admitted []UserID  // ChannelPrivate
	Unknown  []byte    // the encoding of an unknown Kind
	Extensions
}

// TokenKind is the alternative of TokenAttributes. A value past TokenGiven is
// an unknown version 3 extension.
type TokenKind uint8

// The states of a token in use.
const (
	TokenGrabbed TokenKind = iota
	TokenInhibited
	TokenGiving
	TokenUngivable
	TokenGiven
)

// TokenAttributes describes one token in a merge. Fields that its Kind lacks are ignored.
type TokenAttributes struct {
	Kind       TokenKind
	Token      TokenID
	Grabber    UserID   // TokenGrabbed, TokenGiving, TokenUngivable
	Recipient  UserID   // TokenGiving, TokenGiven
	Inhibitors []UserID // TokenInhibited
	Unknown    []byte   // the encoding of an unknown Kind
	Extensions
}

// MergeChannelsRequest offers a lower domain's channels to the new top (11.9).
type MergeChannelsRequest struct {
	Merge []ChannelAttributes
	Purge []ChannelID
	Extensions
}

// Name returns "mergeChannelsRequest".
func (*MergeChannelsRequest) Name() string { return "mergeChannelsRequest" }

func (p *MergeChannelsRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		merge := known(w, &p.Merge, func(a ChannelAttributes) bool { return a.Kind <= ChannelAssigned })
		asn.List(w, "mergeChannels", merge, func(a *ChannelAttributes) { a.walk(w) })
		walkIDs(w, "purgeChannelIds", &p.Purge, channelIDs)
	})
}

// MergeChannelsConfirm says which channels were taken and which must go (11.10).
type MergeChannelsConfirm MergeChannelsRequest

// Name returns "mergeChannelsConfirm".
func (*MergeChannelsConfirm) Name() string { return "mergeChannelsConfirm" }

func (p *MergeChannelsConfirm) walk(w *asn.Walker, name string) {
	(*MergeChannelsRequest)(p).walk(w, name)
}

// PurgeChannelsIndication removes the users and channels that a merge refused (11.11).
type PurgeChannelsIndication struct {
	// Version 3 types this list as channel ids. A value that is no user id
	// names nobody, and is left out for versions 1 and 2.
	DetachUsers []UserID
	Purge       []ChannelID
	Extensions
}

// Name returns "purgeChannelsIndication".
func (*PurgeChannelsIndication) Name() string { return "purgeChannelsIndication" }

func (p *PurgeChannelsIndication) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		if w.Extensible() {
			walkIDs(w, "detachChannelIds", &p.DetachUsers, channelIDs)
		} else {
			users := known(w, &p.DetachUsers, func(u UserID) bool { return u >= MinDynamicID })
			walkIDs(w, "detachUserIds", users, dynamicIDs)
		}
		walkIDs(w, "purgeChannelIds", &p.Purge, channelIDs)
	})
}

// MergeTokensRequest offers a lower domain's tokens to the new top (11.12).
type MergeTokensRequest struct {
	Merge []TokenAttributes
	Purge []TokenID
	Extensions
}

// Name returns "mergeTokensRequest".
func (*MergeTokensRequest) Name() string { return "mergeTokensRequest" }

func (p *MergeTokensRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		merge := known(w, &p.Merge, func(a TokenAttributes) bool { return a.Kind <= TokenGiven })
		asn.List(w, "mergeTokens", merge, func(a *TokenAttributes) { a.walk(w) })
		walkIDs(w, "purgeTokenIds", &p.Purge, tokenIDs)
	})
}

// MergeTokensConfirm says which tokens were taken and which must go (11.13).
type MergeTokensConfirm MergeTokensRequest

// Name returns "mergeTokensConfirm".
func (*MergeTokensConfirm) Name() string { return "mergeTokensConfirm" }

func (p *MergeTokensConfirm) walk(w *asn.Walker, name string) { (*MergeTokensRequest)(p).walk(w, name) }

// PurgeTokensIndication removes the tokens that a merge refused (11.14).
type PurgeTokensIndication struct {
	Purge []TokenID
	Extensions
}

// Name returns "purgeTokensIndication".
func (*PurgeTokensIndication) Name() string { return "purgeTokensIndication" }

func (p *PurgeTokensIndication) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { walkIDs(w, "purgeTokenIds", &p.Purge, tokenIDs) })
}

var (
	channelKinds = asn.Names{"static", "userId", "private", "assigned"}
	tokenKinds   = asn.Names{"grabbed", "inhibited", "giving", "ungivable", "given"}
)

func attributeAlternatives(w *asn.Walker, kinds asn.Names) *asn.Alternatives {
	return &asn.Alternatives{Names: kinds, Extensible: w.Extensible(), FirstTag: asn.Tag{Class: asn.Context}}
}

func (a *ChannelAttributes) walk(w *asn.Walker) {
	asn.Choice(w, "", &a.Kind, attributeAlternatives(w, channelKinds), func(name string) {
		if a.Kind > ChannelAssigned {
			w.Opaque(name, &a.Unknown)
			return
		}
		w.Extended(name, 0, &a.Extensions, func() {
			switch a.Kind {
			case ChannelStatic:
				asn.Int(w, "channelId", &a.Channel, staticIDs)
			case ChannelUserID:
				w.Bool("joined", &a.Joined)
				asn.Int(w, "userId", &a.Channel, dynamicIDs)
			case ChannelPrivate:
				w.Bool("joined", &a.Joined)
				asn.Int(w, "channelId", &a.Channel, dynamicIDs)
				a.Manager.walk(w, "manager")
				walkIDs(w, "admitted", &a.Admitted, dynamicIDs)
			case ChannelAssigned:
				asn.Int(w, "channelId", &a.Channel, dynamicIDs)
			}
		})
	})
}

func (a *TokenAttributes) walk(w *asn.Walker) {
	asn.Choice(w, "", &a.Kind, attributeAlternatives(w, tokenKinds), func(name string) {
		if a.Kind > TokenGiven {
			w.Opaque(name, &a.Unknown)
			return
		}
		w.Extended(name, 0, &a.Extensions, func() {
			a.Token.walk(w)
			switch a.Kind {
			case TokenGrabbed, TokenUngivable:
				a.Grabber.walk(w, "grabber")
			case TokenInhibited:
				walkIDs(w, "inhibitors", &a.Inhibitors, dynamicIDs)
			case TokenGiving:
				a.Grabber.walk(w, "grabber")
				a.Recipient.walk(w, "recipient")
			case TokenGiven:
				a.Recipient.walk(w, "recipient")
			}
		})
	})
}

// known returns the list to walk. When encoding for versions 1 and 2, that is
// a copy with only the items that they can express (13.11).
func known[T any](w *asn.Walker, list *[]T, expressible func(T) bool) *[]T {
	if w.Decoding() || w.Extensible() {
		return list
	}
	var kept []T
	for _, item := range *list {
		if expressible(item) {
			kept = append(kept, item)
		}
	}
	return &kept
}
