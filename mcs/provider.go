package mcs

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/internal/mcspdu"
)

// Config holds a provider's settings. The zero value is ready to use.
type Config struct {
	// Logger gets a line for each connection, refusal and dropped receiver.
	// The default discards them.
	Logger *slog.Logger

	// StallTimeout is how long a user or a lower provider may take nothing while
	// it holds senders back, before it is dropped. A provider gets a quarter
	// more for each level below it. The default is 10 s.
	StallTimeout time.Duration

	// HandshakeTimeout bounds the set-up of a connection. The default is 10 s.
	HandshakeTimeout time.Duration

	// MaxMessageSize is the longest message that a user here can receive. The
	// default is 16 MiB. A user's unfinished messages may hold four times as much
	// between them, and at least 64 MiB. It limits neither sending nor relaying.
	MaxMessageSize int

	// Accept, if set, judges each call to a domain that exists. Its userData goes
	// into the answer, except that of a call passed through. An error refuses the
	// call, with the [Result] that it wraps or else with [ErrUserRejected].
	// Accept may run on many goroutines at once, and must heed ctx.
	Accept func(ctx context.Context, call Incoming) (userData []byte, err error)
}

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
	}
	if cfg.Accept != nil {
		c.Accept = cfg.accept
	}
	return (*Provider)(engine.NewProvider(c))
}

func (cfg Config) accept(ctx context.Context, d *engine.Domain, t engine.Transport, ci *mcspdu.ConnectInitial) ([]byte, error) {
	userData, err := cfg.Accept(ctx, Incoming{
		Domain:          d.Name(),
		Scheme:          t.Scheme(),
		Peer:            t.NetConn().RemoteAddr(),
		CallingSelector: string(ci.CallingDomainSelector),
		CalledSelector:  string(ci.CalledDomainSelector),
		UserData:        ci.UserData,
		Downward:        !ci.Upward,
	})
	if r, ok := errors.AsType[Result](err); ok && r <= ErrUserRejected {
		err = &domain.Refusal{Result: mcspdu.Result(r), Detail: "Config.Accept returned " + err.Error()}
	}
	return userData, err
}

// AddDomain starts to host a domain. It is its own top provider until it is
// connected to a higher one.
func (p *Provider) AddDomain(cfg DomainConfig) (*Domain, error) {
	d, err := p.engine().AddDomain(cfg.engine())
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

// Close stops serving, and ends each domain in order: what users here and below
// have sent is passed on, and every peer is told. An error names each connection
// on which data may have been lost. If ctx ends first, the rest are cut.
func (p *Provider) Close(ctx context.Context) error {
	return classify(p.engine().Close(ctx))
}
