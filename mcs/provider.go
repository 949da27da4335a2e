package mcs

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// Config holds a provider's settings. The zero value is ready to use.
type Config struct {
	// Logger gets a line for each connection, refusal and dropped receiver.
	// The default discards them. The provider never waits for it: lines queue, and
	// if too many do they are dropped and counted. Close gives the last a second.
	Logger *slog.Logger

	// StallTimeout is how long a user or a lower provider may take nothing while
	// it holds senders back, before it is dropped. A provider gets a quarter
	// more for each level below it, up to eight. Whatever a provider says, it must take
	// 64 KiB of each priority that waits within three times this. New connections from a
	// host that has had some dropped get less. The default is 10 s.
	StallTimeout time.Duration

	// HandshakeTimeout bounds the set-up of a connection. The default is 10 s.
	HandshakeTimeout time.Duration

	// MaxMessageSize is the longest message that a user here can receive. The
	// default is 16 MiB. A user's unfinished messages may hold four times as much
	// between them, and at least 64 MiB. It limits neither sending nor relaying.
	MaxMessageSize int

	// MaxConnections bounds the TCP connections that callers hold, of which a T.123
	// caller has one for each priority. MaxHandshakes bounds those in set-up. A caller
	// past one of these four limits is refused at once. In set-up, one in TLS counts as four.
	MaxConnections, MaxConnectionsPerAddress int
	MaxHandshakes, MaxHandshakesPerAddress   int

	// MaxConnectSize bounds a caller's Connect-Initial, user data included.
	MaxConnectSize int

	// MaxHandshakeMemory bounds the octets that all callers in set-up have sent, beyond
	// the first 4 KiB of each. The call that would pass it ends.
	MaxHandshakeMemory int

	// MaxNesting bounds the depth of values in BER, which encodes the connect PDUs and
	// all of version 1. Ordinary PDUs need up to 8.
	MaxNesting int

	// MaxPendingRequests bounds the attach requests of one connection that await the
	// top provider's answer: further ones fail with [ErrTooManyUsers]. A connection
	// with sixteen times as many ids in unanswered merge requests is ended.
	MaxPendingRequests int

	// MergeTimeout is how long a higher provider may take to confirm a merge, before
	// the connection to it is ended.
	MergeTimeout time.Duration

	// Delay, if set, is asked before Accept. It returns nil to let the call go on, or a
	// channel: the call waits until that is closed, and then Delay is asked again. A call that
	// waits has no effect on the domain's parameters, and no longer counts towards MaxHandshakes.
	// The wait is no part of HandshakeTimeout, though the caller may have a timeout of its own.
	// Delay may run on many goroutines at once, and must heed ctx.
	Delay func(ctx context.Context, call Incoming) <-chan struct{}

	// Accept, if set, judges each call to a domain that exists. Its userData goes
	// into the answer, except that of a call passed through. An error refuses the
	// call, with the [Result] that it wraps or else with [ErrUserRejected].
	// Accept may run on many goroutines at once, and must heed ctx.
	Accept func(ctx context.Context, call Incoming) (userData []byte, err error)
}

// The defaults of the limits in [Config].
const (
	DefaultMaxConnections           = engine.DefaultMaxConnections           // 32,768
	DefaultMaxConnectionsPerAddress = engine.DefaultMaxConnectionsPerAddress // 16,384
	DefaultMaxHandshakes            = engine.DefaultMaxHandshakes            // 4,096
	DefaultMaxHandshakesPerAddress  = engine.DefaultMaxHandshakesPerAddress  // 2,048
	DefaultMaxConnectSize           = engine.DefaultMaxConnectSize           // 64 KiB
	DefaultMaxHandshakeMemory       = engine.DefaultMaxHandshakeMemory       // 8 MiB
	DefaultMaxNesting               = engine.DefaultMaxNesting               // 32
	DefaultMaxPendingRequests       = domain.DefaultMaxPending               // 16,384
	DefaultMergeTimeout             = engine.DefaultMergeTimeout             // 30 s
)

// Incoming describes a call to this provider. All but Domain, Scheme and Peer
// is the caller's own claim, and may hold any octets.
type Incoming struct {
	Domain string // the name of the domain that the call selects
	Scheme string // "t123" or "map"
	Peer   net.Addr

	CallingSelector, CalledSelector string
	UserData                        []byte
	Downward                        bool // the caller would be the higher provider
}

// A Provider hosts domains, and answers calls for them.
type Provider engine.Provider

func (p *Provider) engine() *engine.Provider { return (*engine.Provider)(p) }

// NewProvider returns a provider with no domains. Call Close when done with it.
func NewProvider(cfg Config) *Provider {
	c := engine.Config{
		Logger:           cfg.Logger,
		StallTimeout:     cfg.StallTimeout,
		HandshakeTimeout: cfg.HandshakeTimeout,
		MaxMessageSize:   cfg.MaxMessageSize,
		Limits:           cfg.limits(),
	}
	if cfg.Delay != nil {
		c.Delay = cfg.delay
	}
	if cfg.Accept != nil {
		c.Accept = cfg.accept
	}
	return (*Provider)(engine.NewProvider(c))
}

func (cfg Config) limits() engine.Limits {
	return engine.Limits{
		Connections: cfg.MaxConnections, ConnectionsPerAddress: cfg.MaxConnectionsPerAddress,
		Handshakes: cfg.MaxHandshakes, HandshakesPerAddress: cfg.MaxHandshakesPerAddress,
		ConnectSize: cfg.MaxConnectSize, HandshakeMemory: cfg.MaxHandshakeMemory, Nesting: mcspdu.Nesting(cfg.MaxNesting),
		PendingRequests: cfg.MaxPendingRequests, MergeTimeout: cfg.MergeTimeout,
	}
}

func incoming(d *engine.Domain, t engine.Transport, ci *mcspdu.ConnectInitial) Incoming {
	return Incoming{
		Domain:          d.Name(),
		Scheme:          t.Scheme(),
		Peer:            t.NetConn().RemoteAddr(),
		CallingSelector: string(ci.CallingDomainSelector),
		CalledSelector:  string(ci.CalledDomainSelector),
		UserData:        ci.UserData,
		Downward:        !ci.Upward,
	}
}

func (cfg Config) delay(ctx context.Context, d *engine.Domain, t engine.Transport, ci *mcspdu.ConnectInitial) <-chan struct{} {
	return cfg.Delay(ctx, incoming(d, t, ci))
}

func (cfg Config) accept(ctx context.Context, d *engine.Domain, t engine.Transport, ci *mcspdu.ConnectInitial) ([]byte, error) {
	userData, err := cfg.Accept(ctx, incoming(d, t, ci))
	if r, ok := errors.AsType[Result](err); ok && r <= ErrUserRejected {
		err = &domain.Refusal{Result: mcspdu.Result(r), Detail: "Config.Accept returned " + err.Error()}
	}
	return userData, err
}

// AddDomain starts to host a domain. It is its own top provider until it is
// connected to a higher one.
func (p *Provider) AddDomain(cfg DomainConfig) (*Domain, error) {
	c, err := cfg.engine()
	if err != nil {
		return nil, err
	}
	d, err := p.engine().AddDomain(c)
	return (*Domain)(d), classify(err)
}

// Domains returns the provider's domains, in the order that they were added.
func (p *Provider) Domains() []*Domain {
	var all []*Domain
	for _, d := range p.engine().Domains() {
		all = append(all, (*Domain)(d))
	}
	return all
}

// Serve answers T.123 calls on ln, and closes ln when it returns. It returns nil
// once ctx has ended or Close has been called. Connections outlive it.
func (p *Provider) Serve(ctx context.Context, ln net.Listener) error {
	return p.engine().Serve(ctx, ln, engine.AcceptT123)
}

// SetCallLimits takes the four limits on connections and handshakes from cfg. It ends
// no connection.
func (p *Provider) SetCallLimits(cfg Config) { p.engine().SetCallLimits(cfg.limits()) }

// Refused returns how many calls have been refused at a limit on connections or
// handshakes.
func (p *Provider) Refused() uint64 { return p.engine().Refused() }

// Close stops serving, and ends each domain in order: what users here and below
// have sent is passed on, and every peer is told. An error names each connection
// on which data may have been lost. If ctx ends first, the rest are cut.
func (p *Provider) Close(ctx context.Context) error {
	return classify(p.engine().Close(ctx))
}
