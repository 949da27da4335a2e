package mcs

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/transport/secure"
)

// defaultCallTimeout bounds a client's call if its options set no HandshakeTimeout.
const defaultCallTimeout = 10 * time.Second

// A gatewayList is a client's gateways, in the order to call them, and the way to call each.
type gatewayList struct {
	addresses []Address
	options   func(Address) ([]DialOption, error) // may be nil
	// local, if set, stands for the only gateway, whose address is zero.
	local func(context.Context) (*User, error)
}

func newGatewayList(cfg ClientConfig) (gatewayList, error) {
	l := gatewayList{options: cfg.Options, local: cfg.Attach}
	switch {
	case l.local != nil && len(cfg.Gateways) > 0:
		return l, errors.New("a client takes either Gateways or Attach")
	case l.local != nil:
		l.addresses = []Address{{}}
	case len(cfg.Gateways) == 0:
		return l, errors.New("a client needs the address of a gateway")
	}
	for _, s := range cfg.Gateways {
		addr, err := ParseAddress(s)
		if err != nil {
			return l, err
		}
		if !slices.Contains(l.addresses, addr) {
			l.addresses = append(l.addresses, addr)
		}
	}
	return l, nil
}

// endingWith returns the list turned round, so that last is called after all the others.
func (l gatewayList) endingWith(last Address) gatewayList {
	next := slices.Index(l.addresses, last) + 1
	l.addresses = slices.Concat(l.addresses[next:], l.addresses[:next])
	return l
}

// A setupError is a fault in the options of a call.
type setupError struct{ error }

func (e setupError) Unwrap() error { return e.error }

// target returns all that a call to addr needs, as of now.
func (l gatewayList) target(addr Address) (t target, err error) {
	var opts []DialOption
	if l.options != nil {
		opts, err = l.options(addr)
	}
	if err == nil {
		t, err = newTarget(addr, opts)
	}
	if err != nil {
		return t, setupError{err}
	}
	t.returns = len(l.addresses) > 1
	return t, nil
}

// attach makes one call to addr, and returns a user that has joined the channels.
func (l gatewayList) attach(ctx context.Context, addr Address, channels []ChannelID) (*User, error) {
	if l.local != nil {
		return attachAndJoin(ctx, l.local, channels)
	}
	t, err := l.target(addr)
	if err != nil {
		return nil, err
	}
	timeout := cmp.Or(max(t.config.HandshakeTimeout, 0), defaultCallTimeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	u, err := attachAndJoin(ctx, t.dial, channels)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("%s did not answer within %v: %w", addr, timeout, context.DeadlineExceeded)
	}
	return u, err
}

func attachAndJoin(ctx context.Context, attach func(context.Context) (*User, error), channels []ChannelID) (*User, error) {
	u, err := attach(ctx)
	if err != nil {
		return nil, err
	}
	for _, ch := range channels {
		if err := u.Join(ctx, ch); err != nil {
			_ = u.Close(ctx) // it has sent nothing
			return nil, err
		}
	}
	return u, nil
}

// lastingRefusals recur until someone changes a setting.
var lastingRefusals = []error{
	secure.ErrKey, ErrNoSuchDomain, ErrParametersUnacceptable, ErrNoSuchChannel, ErrNotAdmitted, ErrOtherUserID,
}

// mayPass reports whether a call that failed with err may succeed later, with no one's help.
func mayPass(err error) bool {
	_, badSetup := errors.AsType[setupError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	refused := slices.ContainsFunc(lastingRefusals, func(refusal error) bool { return errors.Is(err, refusal) })
	return !badSetup && !untrusted && !refused
}
