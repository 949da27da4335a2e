package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/internal/memory/logqueue"
	"github.com/mapgw/mapgw/internal/transport/intake"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// refusalTime bounds the telling of a caller that there is no room for it.
const refusalTime = 50 * time.Millisecond

// Config holds a provider's settings. A zero field means its default.
type Config struct {
	Logger           *slog.Logger
	StallTimeout     time.Duration
	HandshakeTimeout time.Duration
	MaxMessageSize   int
	Limits           Limits
	// Delay comes before Accept, and returns nil or what the call is to wait for.
	Delay func(ctx context.Context, d *Domain, t Transport, ci *mcspdu.ConnectInitial) <-chan struct{}
	// Accept judges a call, and returns the user data of the answer. An error
	// refuses the call: with its Result if it is a *domain.Refusal.
	Accept func(ctx context.Context, d *Domain, t Transport, ci *mcspdu.ConnectInitial) ([]byte, error)
}

// A Provider hosts domains, and answers calls for them.
type Provider struct {
	cfg         Config
	open        context.Context // ends when Close begins
	refuse      context.CancelFunc
	connections *intake.Gate
	handshakes  *intake.Gate
	setUpOctets *intake.Pool
	refused     atomic.Uint64
	pending     pendingCalls
	tasks       sync.WaitGroup // accept loops, handshakes and relays

	mu        sync.Mutex
	domains   []*Domain
	selectors map[string]*Domain

	closeOnce sync.Once
	closed    chan struct{}
}

// NewProvider returns a provider with no domains.
func NewProvider(cfg Config) *Provider {
	cfg.Logger = logqueue.Shield(cfg.Logger)
	cfg.StallTimeout = cmp.Or(max(cfg.StallTimeout, 0), 10*time.Second)
	cfg.HandshakeTimeout = cmp.Or(max(cfg.HandshakeTimeout, 0), 10*time.Second)
	cfg.MaxMessageSize = cmp.Or(max(cfg.MaxMessageSize, 0), 16<<20)
	cfg.Limits = cfg.Limits.withDefaults()
	p := &Provider{
		cfg:         cfg,
		connections: intake.NewGate("TCP connections"),
		handshakes:  intake.NewGate("calls in set-up"),
		setUpOctets: intake.NewPool("calls in set-up", handshakeAllowance, cfg.Limits.HandshakeMemory),
		selectors:   map[string]*Domain{},
		closed:      make(chan struct{}),
	}
	p.SetCallLimits(cfg.Limits)
	p.open, p.refuse = context.WithCancel(context.Background())
	return p
}

// AddDomain starts a domain.
func (p *Provider) AddDomain(cfg DomainConfig) (*Domain, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open.Err() != nil {
		return nil, ErrClosed
	}
	cfg.Machine.ReferenceID = uint16(len(p.domains) + 1)
	cfg.Machine.MaxPending = p.cfg.Limits.PendingRequests
	cfg.Machine.Rand = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	cfg.Machine.Partner.ID = partner.ID(rand.Uint64N(math.MaxUint64) + 1)
	if err := cfg.Machine.Validate(); err != nil {
		return nil, fmt.Errorf("domain %q: %w", cfg.Name, err)
	}
	selectors := append([]string{cfg.Name}, cfg.Selectors...)
	for _, s := range selectors {
		if s == "" && len(p.domains) > 0 {
			return nil, fmt.Errorf("domain %q: the empty selector means the first domain, %q", cfg.Name, p.domains[0].Name())
		}
		if other := p.selectors[s]; other != nil {
			return nil, fmt.Errorf("domain %q: selector %q already means domain %q", cfg.Name, s, other.Name())
		}
	}
	d := &Domain{
		provider: p,
		cfg:      cfg,
		log:      p.cfg.Logger.With("domain", cfg.Name),
		inbox:    make(chan func(time.Time), inboxSize),
		stopping: make(chan struct{}),
		done:     make(chan struct{}),
		machine:  domain.New(cfg.Machine),
	}
	if len(p.domains) == 0 {
		selectors = append(selectors, "")
	}
	for _, s := range selectors {
		p.selectors[s] = d
	}
	p.domains = append(p.domains, d)
	go d.run()
	return d, nil
}

// Domains returns the domains in the order that they were added.
func (p *Provider) Domains() []*Domain {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.domains)
}

func (p *Provider) selected(selector []byte) *Domain {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.selectors[string(selector)]
}

// enter registers a task that Close waits for, unless Close has begun.
func (p *Provider) enter() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open.Err() != nil {
		return false
	}
	p.tasks.Add(1)
	return true
}

// Serve answers calls on ln until ctx ends or the provider closes, and then
// returns nil. It closes ln. Connections that are set up outlive it. The accept
// function puts a protocol stack on each socket.
func (p *Provider) Serve(ctx context.Context, ln net.Listener, accept func(context.Context, net.Conn) (Transport, error)) error {
	return p.serve(ctx, ln, 1, accept)
}

// ServeTLS is Serve for an accept function that begins with TLS.
func (p *Provider) ServeTLS(ctx context.Context, ln net.Listener, accept func(context.Context, net.Conn) (Transport, error)) error {
	return p.serve(ctx, ln, tlsPlaces, accept)
}

func (p *Provider) serve(ctx context.Context, ln net.Listener, places int, accept func(context.Context, net.Conn) (Transport, error)) error {
	defer ln.Close()
	if !p.enter() {
		return nil
	}
	defer p.tasks.Done()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.open, cancel)()
	defer context.AfterFunc(ctx, func() { _ = ln.Close() })()

	var pause time.Duration
	for {
		c, err := ln.Accept()
		if err == nil {
			pause = 0
			p.admit(ctx, c, places, accept)
			continue
		}
		if ctx.Err() != nil {
			return nil
		}
		// Running out of descriptors, for one, passes.
		var passing interface{ Temporary() bool }
		if !errors.As(err, &passing) || !passing.Temporary() {
			return err
		}
		p.cfg.Logger.Warn("cannot accept a connection", "listener", ln.Addr().String(), "error", err)
		pause = min(max(2*pause, 5*time.Millisecond), time.Second)
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// admit starts a handshake on c, if there is room for one.
func (p *Provider) admit(ctx context.Context, c net.Conn, places int, accept func(context.Context, net.Conn) (Transport, error)) {
	var done func()
	host := intake.HostOf(c)
	tab := p.setUpOctets.Open()
	closed, err := p.connections.Enter(host, 1)
	if err == nil {
		c = intake.Watch(c, tab, closed)
		done, err = p.handshakes.Enter(host, places)
	}
	if err != nil {
		p.refused.Add(1)
		p.cfg.Logger.Warn("call refused at a limit", "peer", c.RemoteAddr().String(), "error", err)
		// A new socket has room to write. Only a wrapper could make this wait.
		c.SetDeadline(time.Now().Add(refusalTime))
		x224.RefuseBusy(c)
		_ = c.Close()
		return
	}
	p.tasks.Go(func() {
		leaveHandshakes := sync.OnceFunc(done)
		r := p.answer(ctx, c, accept, leaveHandshakes)
		tab.Settle()
		leaveHandshakes()
		if r != nil {
			r.run()
		}
	})
}

// Refused returns how many calls have been refused at a limit.
func (p *Provider) Refused() uint64 { return p.refused.Load() }
