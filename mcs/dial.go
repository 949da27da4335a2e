package mcs

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"strings"
)

// A DialOption changes how [Dial] connects.
type DialOption func(*dialOptions)

type dialOptions struct {
	config     Config
	call       Call
	transports []Transport // all that were given, so that none is dropped unnoticed
}

// WithTransport supplies the transport that a map:// address needs, or [TLS] for a
// t123:// address. One that does not suit the address makes Dial fail.
func WithTransport(t Transport) DialOption {
	return func(o *dialOptions) { o.transports = append(o.transports, t) }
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
	if addr.Scheme == "map" {
		o.call.CallingSelector = programName()
	}
	o.call.Transport, err = o.transportFor(addr)
	if err != nil {
		return nil, fmt.Errorf("address %q %w", address, err)
	}
	p := NewProvider(o.config)
	u, err := p.dial(ctx, addr, o.call)
	if err != nil {
		_ = p.Close(ctx) // nothing has been sent that could be lost
		return nil, err
	}
	return u, nil
}

// programName tells this program from others on its host, and is the same when it is started
// again. A gateway that drops it as too slow can so keep out this program alone.
func programName() string {
	return fmt.Sprintf("client-%08x", crc32.ChecksumIEEE([]byte(strings.Join(os.Args, "\x00"))))
}

// transportFor returns the last transport given, or nil for plain T.123.
func (o *dialOptions) transportFor(addr Address) (last Transport, err error) {
	for _, t := range o.transports {
		switch _, isTLS := t.(tlsTransport); {
		case t == nil:
			continue
		case isTLS && addr.Scheme == "map":
			return nil, errors.New("cannot use mcs.TLS: give its node keys instead")
		case !isTLS && addr.Scheme == "t123":
			return nil, errors.New("cannot use a MAP node, or its keys: write map://, or use mcs.WithTLS")
		}
		last = t
	}
	if last == nil && addr.Scheme == "map" {
		return nil, errors.New("needs a MAP node: pass one with mcs.WithTransport")
	}
	return last, nil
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
	u.uplink = uplink
	u.island = addr.Scheme == "map"
	return u, nil
}
