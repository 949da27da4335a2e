package mcs

import (
	"context"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// DomainConfig describes a domain at one provider. Only Name is needed.
type DomainConfig struct {
	// Name is also a selector by which callers reach the domain. The empty
	// selector reaches the provider's first domain.
	Name string
	// Selectors are further ones. They may hold any octets.
	Selectors []string

	// Target is what the domain aims for, and Minimum and Maximum bound what it
	// accepts from its first peer. A zero field means the default.
	Target, Minimum, Maximum Parameters

	// FirstID and LastID bound the ids that this provider hands out while it is
	// the top. Domains with separate ranges can merge without purging anyone.
	FirstID, LastID ChannelID

	// AcceptHigher lets a caller join as the higher provider.
	AcceptHigher bool

	// Passthrough, if set, makes the domain relay calls instead of hosting users.
	Passthrough *Passthrough
}

// Passthrough gives each caller a connection of its own to a server, which
// judges the call itself. The provider stays unseen between them.
type Passthrough struct {
	HostPort  string    // or a URL, as for [Domain.Connect]
	Transport Transport // nil means T.123
	Selector  string    // if not empty, replaces the selector that the caller named
}

func (cfg DomainConfig) engine() (engine.DomainConfig, error) {
	c := engine.DomainConfig{
		Name:      cfg.Name,
		Selectors: cfg.Selectors,
		Machine: domain.Config{
			Target: cfg.Target.pdu(), Minimum: cfg.Minimum.pdu(), Maximum: cfg.Maximum.pdu(),
			FirstID: mcspdu.ChannelID(cfg.FirstID), LastID: mcspdu.ChannelID(cfg.LastID),
			AcceptHigher: cfg.AcceptHigher,
		},
	}
	if p := cfg.Passthrough; p != nil {
		hostport, selector, err := resolve(p.HostPort, p.Transport, p.Selector)
		if err != nil {
			return c, err
		}
		c.Passthrough = &engine.Passthrough{Dial: dialer(p.Transport, hostport), Selector: []byte(selector)}
	}
	return c, nil
}

// A Transport carries calls by other means than plain T.123. There are two: a node
// of package mapnet, and what [TLS] returns. Programs only pass one on.
type Transport interface{ engine.Stack }

func dialer(t Transport, hostport string) func(context.Context) (engine.Transport, error) {
	return func(ctx context.Context) (engine.Transport, error) { return engine.Dial(ctx, t, hostport) }
}

// A Domain is one provider's part of a domain.
type Domain engine.Domain

func (d *Domain) engine() *engine.Domain { return (*engine.Domain)(d) }

// Name returns the name that the domain was added with.
func (d *Domain) Name() string { return d.engine().Name() }

// PreferIDs makes this provider, while it is the top, hand out ids from first to
// last. When all of those are in use, or were freed only lately, it takes one above
// them, within FirstID and LastID. Ids that are in use stay as they are.
func (d *Domain) PreferIDs(ctx context.Context, first, last ChannelID) error {
	return classify(d.engine().PreferIDs(ctx, mcspdu.ChannelID(first), mcspdu.ChannelID(last)))
}

// Call holds the options of [Domain.Connect]. The zero value calls the peer's
// first domain over T.123, and makes the peer the higher provider.
type Call struct {
	Selector        string // of the called domain
	CallingSelector string
	UserData        []byte
	Downward        bool      // the peer is to be the lower provider
	Transport       Transport // nil means T.123
}

// Connect calls the provider at address, and merges the two domains. The address is HOST:PORT,
// or a URL as [ParseAddress] reads it, whose domain stands for [Call.Selector]. Where
// the domains' ids collide, the lower domain's users, channels and tokens are purged.
// Requests made during the merge wait for it. A refusal is a [*RefusedError].
//
// Connect returns once the merge is over, with two exceptions. If ctx ends during the
// merge, it returns the connection at once and the merge goes on. And T.125 does not tell
// a higher provider when a merge ends, so a Downward call to another implementation, or
// to an older version of this one, may return early.
//
// A domain has at most one upward connection. When that ends, the users here and
// below are detached, and this provider starts afresh as a top.
func (d *Domain) Connect(ctx context.Context, address string, call Call) (*Connection, error) {
	hostport, selector, err := resolve(address, call.Transport, call.Selector)
	if err != nil {
		return nil, err
	}
	call.Selector = selector
	_, island := call.Transport.(engine.IslandStack)
	c, err := d.engine().Connect(ctx, dialer(call.Transport, hostport), engine.Call{
		Selector:        []byte(call.Selector),
		CallingSelector: []byte(call.CallingSelector),
		UserData:        call.UserData,
		Downward:        call.Downward,
		Island:          island,
	})
	if err != nil {
		return nil, explainCall(hostport, call, err)
	}
	return (*Connection)(c), nil
}

// A Connection joins two providers of a domain.
type Connection engine.Connection

func (c *Connection) engine() *engine.Connection { return (*engine.Connection)(c) }

// Peer returns the other provider's address.
func (c *Connection) Peer() string { return c.engine().Peer() }

// UserData returns the user data of the answer to the call.
func (c *Connection) UserData() []byte { return c.engine().UserData() }

// Done is closed when the connection has ended.
func (c *Connection) Done() <-chan struct{} { return c.engine().Done() }

// Err returns nil until Done is closed, and then the cause. That matches
// [ErrClosed] after an orderly close from this side, and a [Reason] after one
// from the other.
func (c *Connection) Err() error { return classify(c.engine().Err()) }

// Close delivers what is queued, and disconnects. It returns nil only if the peer
// has taken everything. If ctx ends first, the connection is cut.
func (c *Connection) Close(ctx context.Context) error { return classify(c.engine().Close(ctx)) }

// Status is a domain's state at one provider. Users, Channels and Tokens count
// those of this provider's subtree, which at the top is the whole domain.
type Status struct {
	Name        string             `json:"name"`
	Top         bool               `json:"top"`
	Merging     bool               `json:"merging"`
	Passthrough bool               `json:"passthrough"`
	Height      int                `json:"height"`
	Users       int                `json:"users"`
	Channels    int                `json:"channels"` // not counting user ids
	Tokens      int                `json:"tokens"`
	Attachments int                `json:"attachments"` // users at this provider itself
	Parameters  Parameters         `json:"parameters"`
	Connections []ConnectionStatus `json:"connections"`
	// Dropped has the receivers that were dropped as too slow in the last ten minutes,
	// the latest first.
	Dropped []DropStatus `json:"dropped,omitempty"`
	// ServerError says why a passthrough domain could not reach its server at the last
	// call, if that was within a minute.
	ServerError string `json:"server_error,omitempty"`
}

// DropStatus tells of the last time that a peer or a local user was dropped.
type DropStatus struct {
	Peer   string    `json:"peer,omitempty"` // empty for a user at this provider
	Scheme string    `json:"scheme,omitempty"`
	User   UserID    `json:"user,omitempty"` // 0 for a peer
	Cause  string    `json:"cause"`
	At     time.Time `json:"at"`
	Count  int       `json:"count"` // this drop and those before it of the same caller
	// KeptOutUntil is set while the peer's calls are refused.
	KeptOutUntil time.Time `json:"kept_out_until,omitzero"`
}

func dropStatus(d engine.Drop) DropStatus {
	s := DropStatus{Peer: d.Peer, Scheme: d.Scheme, User: UserID(d.User), Cause: d.Cause, At: d.At, Count: d.Count}
	if until := d.At.Add(d.KeepOut); time.Now().Before(until) {
		s.KeptOutUntil = until
	}
	return s
}

// ConnectionStatus is the state of one connection.
type ConnectionStatus struct {
	Peer    string    `json:"peer"`
	Scheme  string    `json:"scheme"`
	Upward  bool      `json:"upward"` // the peer is the higher provider
	Version int       `json:"version"`
	Height  int       `json:"height"` // as a lower peer reported it
	Queued  int64     `json:"queued"` // octets that wait to be sent
	Since   time.Time `json:"since"`
}

// Status returns the domain's present state.
func (d *Domain) Status(ctx context.Context) (Status, error) {
	e, err := d.engine().Status(ctx)
	if err != nil {
		return Status{}, classify(err)
	}
	s := Status{
		Name: d.Name(), Top: e.Top && !e.Passthrough, Merging: e.Merging, Passthrough: e.Passthrough,
		Height: e.Height, Users: len(e.Users), Channels: len(e.Channels), Tokens: len(e.Tokens),
		Attachments: e.Attachments, Parameters: parametersOf(e.Parameters),
		Connections: make([]ConnectionStatus, len(e.Peers)), ServerError: e.ServerError,
	}
	for i, p := range e.Peers {
		s.Connections[i] = ConnectionStatus{
			Peer: p.Peer, Scheme: p.Scheme, Upward: p.Upward,
			Version: int(p.Version), Height: p.Height, Queued: p.Queued, Since: p.Since,
		}
	}
	for _, drop := range slices.Backward(e.Drops) {
		s.Dropped = append(s.Dropped, dropStatus(drop))
	}
	return s, nil
}
