package partner

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// An ID names a partner for one run of its program. It is random, and not 0.
type ID uint64

// A RoundID names a round of a repair, and the epoch that its Replay begins.
type RoundID struct {
	Leader ID     `json:"leader"`
	Number uint64 `json:"number"`
}

// A Note is what one partner tells the next. One of its fields is set.
type Note struct {
	// In either direction. An Entry that goes up is a proposal, which the top may enter.
	Entry *Entry `json:"entry,omitempty"`

	// Upward.
	Enlist  *Enlist  `json:"enlist,omitempty"`
	Request *Request `json:"request,omitempty"`
	Applied *Applied `json:"applied,omitempty"`
	Lost    *Lost    `json:"lost,omitempty"`
	Found   *Found   `json:"found,omitempty"`
	Report  *Report  `json:"report,omitempty"`
	Base    *Base    `json:"base,omitempty"`

	// Downward.
	Welcome  *Welcome `json:"welcome,omitempty"`
	Joined   []Mark   `json:"joined,omitempty"` // how far a channel had come when the subtree joined it
	Stable   *Stable  `json:"stable,omitempty"`
	Freeze   *RoundID `json:"freeze,omitempty"`
	Replay   *Replay  `json:"replay,omitempty"`
	Thaw     *RoundID `json:"thaw,omitempty"`
	Dismiss  []Edge   `json:"dismiss,omitempty"` // connections that their higher ends are to close
	Release  *Release `json:"release,omitempty"`
	Dissolve bool     `json:"dissolve,omitempty"` // the domain ends as 13.6 says
}

// Author returns the partner that a note on its way up is from, or 0 if it does not say.
func (n *Note) Author() ID {
	switch {
	case n.Entry != nil:
		return n.Entry.Request.Origin
	case n.Request != nil:
		return n.Request.Origin
	case n.Lost != nil:
		return n.Lost.Parent
	case n.Found != nil:
		return n.Found.Parent
	}
	return 0
}

// An Edge is the connection between two partners.
type Edge struct {
	Parent ID `json:"parent"`
	Child  ID `json:"child"`
}

// Enlist ends a merge: the lower provider lists the partners of its tree, itself first.
type Enlist struct {
	Members []Member    `json:"members"`
	Clock   mcspdu.Tick `json:"clock"`
}

// Welcome answers an Enlist, and gives the subtree its new epoch.
type Welcome struct {
	Epoch   RoundID         `json:"epoch"`
	Clock   mcspdu.Tick     `json:"clock"`
	Members []Member        `json:"members"`
	Users   []mcspdu.UserID `json:"users,omitempty"`
	Gives   []Give          `json:"gives,omitempty"`
	Journal Journal         `json:"journal"`
	Marks   []Mark          `json:"marks,omitempty"` // of the channels that the subtree has joined
	// Passed is added by the subtree's former top: how far each sender's data had come there.
	Passed []Mark `json:"passed,omitempty"`
}

// A Request names the MCS request that follows it, or the proposal that it is part of.
type Request struct {
	Origin ID          `json:"origin"`
	At     mcspdu.Tick `json:"at"`
	// User has made the request, which follows that user's data of top priority (13.1), or
	// of every priority if FollowsAll is set.
	User       mcspdu.UserID `json:"user,omitempty"`
	FollowsAll bool          `json:"follows_all,omitempty"`
}

// Progress is how far a subtree, or the whole tree, has come in the journal.
type Progress struct {
	// Entry has been applied by every partner that could return, and so may need the entries after it.
	Entry mcspdu.Tick `json:"entry,omitempty"`
	// Synced is an entry before which every partner has had its data.
	Synced mcspdu.Tick `json:"synced,omitempty"`
}

// Applied answers an entry that asks for it.
type Applied struct {
	Epoch RoundID `json:"epoch"`
	Progress
}

// Stable says what every partner has had, so that none need keep it.
type Stable struct {
	Progress
	Uniform []Mark `json:"uniform,omitempty"`
}

// Lost says that a connection to a lower partner has ended.
type Lost struct {
	Edge
	Fate Fate `json:"fate"`
}

// A Fate is what to expect of a partner whose connection has ended.
type Fate uint8

// The fates.
const (
	Dead     Fate = iota // the partners below it will call
	Moving               // it will call
	Excluded             // no one of its subtree is to return
	Broken               // as Dead, but only the connection may have failed, and then it will call at once
)

// Found is an orphan's first note to its new parent, who fills in its own id and passes it up.
type Found struct {
	Edge
	Epoch RoundID `json:"epoch"`
	// Reported is a round whose Replay it was waiting for.
	Reported RoundID `json:"reported,omitzero"`
}

// Release asks a lower partner to close the connection, and to find another parent.
type Release struct {
	First []ID `json:"first,omitempty"` // to call ahead of the usual ones
	Lead  bool `json:"lead,omitempty"`  // it is to call no one, and become the top
}

// A Report is all that one partner has kept.
type Report struct {
	Round    RoundID `json:"round"`
	Member   Member  `json:"member"` // with the parent that it has now
	Children []ID    `json:"children,omitempty"`
	Absent   []ID    `json:"absent,omitempty"` // not to be waited for
	// GivenUp says that a neighbour, which therefore lives, has disconnected it.
	GivenUp bool        `json:"given_up,omitempty"`
	Clock   mcspdu.Tick `json:"clock"`
	Journal Journal     `json:"journal"`
	Settled []Mark      `json:"settled,omitempty"`
	Items   []Item      `json:"-"`
}

// A Replay is what the reports of a round come to.
type Replay struct {
	Round   RoundID     `json:"round"`
	Members []Member    `json:"members"`
	Clock   mcspdu.Tick `json:"clock"`
	// Parted says that some of the gateways that are left out may well live.
	Parted  bool     `json:"parted,omitempty"`
	Entries []*Entry `json:"entries,omitempty"`
	Items   []Item   `json:"-"` // in the order of Item.Tick
}

// Lists reports whether a partner is among the members.
func (r *Replay) Lists(id ID) bool { return indexOf(r.Members, id) >= 0 }

// A Base is the part of the information base that lies on a partner's other links.
type Base struct {
	Round    RoundID     `json:"round"`
	From     ID          `json:"from"`
	Channels []Channel   `json:"channels,omitempty"` // user ids first
	Tokens   []Token     `json:"tokens,omitempty"`
	Departed []Departure `json:"departed,omitempty"`
}

// A Channel is a channel or a user in a Base.
type Channel struct {
	ID       mcspdu.ChannelID   `json:"id"`
	Kind     mcspdu.ChannelKind `json:"kind"`
	Joined   bool               `json:"joined,omitempty"`
	Manager  mcspdu.UserID      `json:"manager,omitempty"`
	Admitted []mcspdu.UserID    `json:"admitted,omitempty"`
}

// A Token is a grabbed or inhibited token in a Base. The roster has those that are being given.
type Token struct {
	ID         mcspdu.TokenID  `json:"id"`
	Grabber    mcspdu.UserID   `json:"grabber,omitempty"`
	Inhibitors []mcspdu.UserID `json:"inhibitors,omitempty"`
}

// A Departure is a detached user whose data may still come, with the private channels that
// had admitted it, and their managers.
type Departure struct {
	User     mcspdu.UserID                      `json:"user"`
	Admitted map[mcspdu.ChannelID]mcspdu.UserID `json:"admitted,omitempty"`
}
