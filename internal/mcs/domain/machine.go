package domain

import (
	"math/rand/v2"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

type (
	channelID = mcspdu.ChannelID
	userID    = mcspdu.UserID
	tokenID   = mcspdu.TokenID
)

// A Machine is one domain at one provider.
type Machine struct {
	cfg Config

	params     parameters
	members    int  // links that have agreed to params
	unreliable bool // the summit carries unreliable data
	extended   int  // links that have agreed to that

	upSlot  *Link   // the upward link, pending or bound
	up      *Link   // the same once bound, or an orphan's last; nil at the top
	pending linkSet // in set-up
	below   linkSet // bound downward links and attachments
	islands map[Island]*island
	shape   shape
	caps    capabilities

	// The information base (12). A user has a channel with its id.
	ids      allocator
	users    map[userID]*user
	channels map[channelID]*channel
	tokens   map[tokenID]*token
	tokensOf map[userID]set[tokenID] // by grabber, recipient and inhibitor
	departed map[userID]*departure

	// Requests that went up and await their confirm, oldest first.
	attaches      ring.Queue[attach]
	channelMerges ring.Queue[*channelMerge]
	tokenMerges   ring.Queue[*tokenMerge]

	joining  tally[channelID] // joins on their way up; see leaveUnjoined
	unjoined set[channelID]   // channels that may have to be left
	merge    *merger          // non-nil while this provider merges upward

	postponed []input
	mayResume bool // some of that may wait no longer
	settling  bool
	stirred   bool // a link has had input or has ended since the last Poll

	partners partnership

	// unfinished has the messages whose last segment has yet to pass.
	unfinished set[stream]

	run     Run    // reused for all data
	runs    uint64 // counts them, to hand each to an island once
	scratch []byte // for measuring encodings
}

// New returns the top provider of an empty domain. Values that
// [Config.Validate] refuses are moved to the nearest that work.
func New(cfg Config) *Machine {
	if cfg.Rand == nil {
		cfg.Rand = rand.New(rand.NewPCG(0, 0))
	}
	m := &Machine{cfg: cfg, ids: newAllocator(cfg.idRange(), cfg.Rand)}
	m.partners.self = cfg.Partner
	m.reset()
	return m
}

// reset forgets everything but the configuration and which ids were used last.
func (m *Machine) reset() {
	*m = Machine{
		cfg:        m.cfg,
		ids:        m.ids,
		partners:   newPartnership(m.partners.identity),
		unreliable: true,
		islands:    map[Island]*island{},
		caps:       newCapabilities(m.cfg.Capabilities),
		users:      map[userID]*user{},
		channels:   map[channelID]*channel{},
		tokens:     map[tokenID]*token{},
		tokensOf:   map[userID]set[tokenID]{},
		departed:   map[userID]*departure{},
	}
	m.ids.restart()
	m.unfreezeParameters()
}

// Parameters returns the domain's parameters, or its targets while it is empty.
// The version is that of its first link: ask each [Link] for its own.
func (m *Machine) Parameters() mcspdu.DomainParameters { return m.params }

// Upward returns the link to the higher provider, or nil at the top. An orphan's has ended.
func (m *Machine) Upward() *Link { return m.up }

// Top reports whether this is the top provider.
func (m *Machine) Top() bool { return m.up == nil }

// Merging reports whether a merge is postponing input from below (13.5).
func (m *Machine) Merging() bool { return m.merge != nil }

// A Snapshot is a copy of a provider's information base. Lists are in id order.
type Snapshot struct {
	Top, Merging bool
	Height       int
	Connections  int // bound, the upward one included
	Attachments  int
	Parameters   mcspdu.DomainParameters

	Users    []mcspdu.UserID
	Channels []mcspdu.ChannelAttributes // all but the user-id channels
	Tokens   []mcspdu.TokenAttributes

	Capabilities  []mcspdu.IndicationCapability // the summit's list (13.9)
	V2NodePresent bool
}

// Snapshot returns what the provider knows of its subtree.
func (m *Machine) Snapshot() Snapshot {
	s := Snapshot{
		Top: m.Top(), Merging: m.Merging(), Height: m.Height(), Parameters: m.params,
		Users:        sorted(m.users),
		Capabilities: m.caps.summit.list(), V2NodePresent: m.caps.summit.v2,
	}
	if m.up != nil {
		s.Connections++
	}
	for _, l := range m.below.list {
		if l.attachment {
			s.Attachments++
		} else {
			s.Connections++
		}
	}
	for _, id := range sorted(m.channels) {
		if c := m.channels[id]; c.kind != mcspdu.ChannelUserID {
			s.Channels = append(s.Channels, c.attributes())
		}
	}
	for _, id := range sorted(m.tokens) {
		s.Tokens = append(s.Tokens, m.tokens[id].attributes())
	}
	return s
}
