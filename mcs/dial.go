package mcs

import (
	"context"
	"fmt"
	"hash/crc32"
	"os"
	"strings"

	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// A DialOption changes how [Dial] connects.
type DialOption func(*dialOptions)

type dialOptions struct {
	config     Config
	userData   []byte
	transports []Transport // all that were given, so that none is dropped unnoticed
}

// WithTransport supplies the transport that a map:// address needs, or [TLS] for a
// t123:// address. One that does not suit the address makes Dial fail.
func WithTransport(t Transport) DialOption {
	return func(o *dialOptions) { o.transports = append(o.transports, t) }
}

// WithUserData sends b with the call, for the called provider to judge.
func WithUserData(b []byte) DialOption {
	return func(o *dialOptions) { o.userData = b }
}

// WithConfig sets up the provider that Dial makes.
func WithConfig(cfg Config) DialOption {
	return func(o *dialOptions) { o.config = cfg }
}

// Dial attaches a user to the domain at address, whose form [ParseAddress]
// gives. The user has a provider and a connection to itself, and [User.Close]
// ends all three.
func Dial(ctx context.Context, address string, opts ...DialOption) (*User, error) {
	addr, err := ParseAddress(address)
	if err != nil {
		return nil, err
	}
	t, err := newTarget(addr, opts)
	if err != nil {
		return nil, err
	}
	return t.dial(ctx)
}

// A target is a gateway, with all that a terminal's call to it needs.
type target struct {
	address Address
	config  Config
	call    Call
	// returns lets the user's provider go on at another gateway of the cluster if this one is lost.
	returns bool
}

func newTarget(addr Address, opts []DialOption) (target, error) {
	var o dialOptions
	for _, opt := range opts {
		opt(&o)
	}
	transport, err := transportFor(addr, o.transports...)
	if err != nil {
		return target{}, err
	}
	call := Call{Selector: addr.Domain, UserData: o.userData, Transport: transport}
	if addr.Scheme == "map" {
		call.CallingSelector = programName()
	}
	return target{address: addr, config: o.config, call: call}, nil
}

// connect makes the gateway the higher provider of d.
func (t target) connect(ctx context.Context, d *Domain) error {
	call := t.call
	if t.returns && t.address.Scheme == "map" {
		returning := engine.Returning{Stack: call.Transport, Selector: call.Selector, CallingSelector: call.CallingSelector}
		if err := d.engine().SetReturning(ctx, returning); err != nil {
			return classify(err)
		}
		call.Transport = engine.IslandStack{Stack: call.Transport}
	}
	_, err := d.Connect(ctx, t.address.HostPort, call)
	return err
}

// dial returns a user with a provider of its own, below the gateway.
func (t target) dial(ctx context.Context) (*User, error) {
	p := NewProvider(t.config)
	u, err := t.attach(ctx, p)
	if err != nil {
		_ = p.Close(ctx) // nothing has been sent that could be lost
		return nil, err
	}
	return u, nil
}

func (t target) attach(ctx context.Context, p *Provider) (*User, error) {
	cfg, err := DomainConfig{Name: t.address.Domain}.engine()
	if err != nil {
		return nil, err
	}
	cfg.Dependent = true
	e, err := p.engine().AddDomain(cfg)
	if err != nil {
		return nil, err
	}
	d := (*Domain)(e)
	if err := t.connect(ctx, d); err != nil {
		return nil, err
	}
	u, err := d.Attach(ctx)
	if err != nil {
		return nil, err
	}
	u.dialled = true
	u.island = t.address.Scheme == "map"
	return u, nil
}

// programName tells this program from others on its host, and is the same when it is started
// again. A gateway that drops it as too slow can so keep out this program alone.
func programName() string {
	return fmt.Sprintf("client-%08x", crc32.ChecksumIEEE([]byte(strings.Join(os.Args, "\x00"))))
}

// transportFor returns the last transport given, or nil for plain T.123.
func transportFor(addr Address, given ...Transport) (last Transport, err error) {
	for _, t := range given {
		switch _, isTLS := t.(tlsTransport); {
		case t == nil:
			continue
		case isTLS && addr.Scheme == "map":
			return nil, fmt.Errorf("address %q cannot use mcs.TLS: give its node keys instead", addr)
		case !isTLS && addr.Scheme == "t123":
			return nil, fmt.Errorf("address %q cannot use a MAP node, or its keys: write map://, or use mcs.WithTLS", addr)
		}
		last = t
	}
	if last == nil && addr.Scheme == "map" {
		return nil, fmt.Errorf("address %q needs a MAP node: pass one with mcs.WithTransport, or as the Transport of the call", addr)
	}
	return last, nil
}
