package mcs

// An Event is what [User.Receive] returns: a [*Message], [*Detached], [*Admitted],
// [*Expelled], [*TokenOffered] or [*TokenWanted]. A [Client] adds [*Connected],
// [*Break] and [*Unreachable]. Ignore types that you do not know; more may be added.
type Event interface{ event() }

// A Message is a whole message from a channel that the user has joined.
type Message struct {
	Sender     UserID
	Channel    ChannelID
	Priority   Priority
	Uniform    bool
	Unreliable bool
	Data       []byte // the receiver's to change and, if it is from Receive, to keep
}

// Detached says that another user has left the domain. It comes after the
// messages that had arrived by then, but can overtake the user's last ones.
type Detached struct {
	User   UserID
	Reason Reason
}

// Admitted says that the user may now join, and send to, a private channel.
type Admitted struct {
	Channel ChannelID
	Manager UserID
}

// Expelled says that the user has lost a channel: its manager expelled the user
// ([ReasonUserRequested]), or it was disbanded or purged ([ReasonChannelPurged]).
type Expelled struct {
	Channel ChannelID
	Reason  Reason
}

// TokenOffered says that Giver waits for [User.Accept] or [User.Refuse].
type TokenOffered struct {
	Token TokenID
	Giver UserID
}

// TokenWanted says that User asks for a token that this user holds.
type TokenWanted struct {
	Token TokenID
	User  UserID
}

func (*Message) event()      {}
func (*Detached) event()     {}
func (*Admitted) event()     {}
func (*Expelled) event()     {}
func (*TokenOffered) event() {}
func (*TokenWanted) event()  {}
