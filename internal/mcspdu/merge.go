package mcspdu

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

// MergeChannelsConfirm says which channels were taken and which must go (11.10).
type MergeChannelsConfirm MergeChannelsRequest

// Name returns "mergeChannelsConfirm".
func (*MergeChannelsConfirm) Name() string { return "mergeChannelsConfirm" }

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

// MergeTokensRequest offers a lower domain's tokens to the new top (11.12).
type MergeTokensRequest struct {
	Merge []TokenAttributes
	Purge []TokenID
	Extensions
}

// Name returns "mergeTokensRequest".
func (*MergeTokensRequest) Name() string { return "mergeTokensRequest" }

// MergeTokensConfirm says which tokens were taken and which must go (11.13).
type MergeTokensConfirm MergeTokensRequest

// Name returns "mergeTokensConfirm".
func (*MergeTokensConfirm) Name() string { return "mergeTokensConfirm" }

// PurgeTokensIndication removes the tokens that a merge refused (11.14).
type PurgeTokensIndication struct {
	Purge []TokenID
	Extensions
}

// Name returns "purgeTokensIndication".
func (*PurgeTokensIndication) Name() string { return "purgeTokensIndication" }
