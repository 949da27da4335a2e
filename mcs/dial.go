package mcs

import (
	"context"
	"fmt"
)

// A DialOption changes how [Dial] connects.
type DialOption func(*dialOptions)

type dialOptions struct {
	config Config
	call   Call
	t123   Transport // nil for plain T.123
}

// WithTransport supplies the transport that a map:// address needs. A t123://
// address ignores it.
func WithTransport(t Transport) DialOption {
	return func(o *dialOptions) { o.call.Transport = t }
}

// WithUserData sends b with the call, for the called provider to judge.
func WithUserData(b []byte) DialOption {
	return func(o *dialOptions) { o.call.UserData = b }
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
	var o dialOptions
	for _, opt := range opts {
		opt(&o)
	}
	o.call.Selector = addr.Domain
	if addr.Scheme == "t123" {
		o.call.Transport = o.t123
	} else if o.call.Transport == nil {
		return nil, fmt.Errorf("address %q needs a MAP node: pass one with mcs.WithTransport", address)
	}
	p := NewProvider(o.config)
	u, err := p.dial(ctx, addr, o.call)
	if err != nil {
		_ = p.Close(ctx) // nothing has been sent that could be lost
		return nil, err
	}
	return u, nil
}

func (p *Provider) dial(ctx context.Context, addr Address, call Call) (*User, error) {
	cfg := DomainConfig{Name: addr.Domain}.engine()
	cfg.Dependent = true
	e, err := p.engine().AddDomain(cfg)
	if err != nil {
		return nil, err
	}
	d := (*Domain)(e)
	uplink, err := d.Connect(ctx, addr.HostPort, call)
	if err != nil {
		return nil, err
	}
	u, err := d.Attach(ctx)
	if err != nil {
		return nil, err
	}
	u.uplink, u.island = uplink, addr.Scheme == "map"
	return u, nil
}
