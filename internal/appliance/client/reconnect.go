package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/transport/redial"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// longestPause is the most time between two calls.
const longestPause = time.Second

// Redial is [Dialer.Dial], repeated until it succeeds or ctx ends. It then returns the
// last call's error.
func (d *Dialer) Redial(ctx context.Context) (user *mcs.User, leave func(), err error) {
	_ = redial.Loop(ctx, longestPause, func() redial.Outcome {
		user, leave, err = d.Dial(ctx)
		if err != nil {
			return redial.Failed
		}
		return redial.Stop
	})
	return user, leave, err
}

// A dialFunc is [Dialer.dialAndJoin] or [Dialer.dialAndCheck].
type dialFunc func(context.Context) (*terminal, error)

func (d *Dialer) dialAndJoin(ctx context.Context) (*terminal, error) {
	return d.dialAnd(ctx, func(t *terminal) error { return t.Join(ctx, t.channel) })
}

func (d *Dialer) dialAndCheck(ctx context.Context) (*terminal, error) {
	return d.dialAnd(ctx, func(t *terminal) error { return t.checkChannel(ctx) })
}

// dialAnd returns a terminal only if its first use of the channel succeeds.
func (d *Dialer) dialAnd(ctx context.Context, use func(*terminal) error) (*terminal, error) {
	t, err := d.dial(ctx)
	if err != nil {
		return nil, err
	}
	err = use(t)
	if err == nil {
		return t, nil
	}
	t.leave()
	if errors.Is(err, mcs.ErrNoSuchChannel) {
		err = fmt.Errorf("%w; only channels 1 to 1000 always exist", err)
	}
	return nil, err
}

// attach dials once. With Reconnect it goes on trying until ctx ends, or until a
// refusal shows that trying will not help.
func (d *Dialer) attach(ctx context.Context, dial dialFunc) (t *terminal, err error) {
	noted := false
	interrupted := redial.Loop(ctx, longestPause, func() redial.Outcome {
		t, err = dial(ctx)
		if err == nil || !d.Reconnect || ctx.Err() != nil || isPermanent(err) {
			return redial.Stop
		}
		if !noted {
			noted = true
			d.Notef("%v; trying until it answers", err)
		}
		return redial.Failed
	})
	return t, cmp.Or(interrupted, err)
}

// reattach reports a break and its effect on the data, and then attaches anew.
func (d *Dialer) reattach(ctx context.Context, dial dialFunc, cause error, effect string) (*terminal, error) {
	d.Notef("break: %v; %s; reconnecting", cause, effect)
	if err := redial.Pause(ctx); err != nil {
		return nil, err
	}
	return d.attach(ctx, dial)
}

// isPermanent reports whether a failed call will fail again until someone changes a setting.
func isPermanent(err error) bool {
	_, local := errors.AsType[flagError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	for _, refusal := range []error{mapnet.ErrKey, mcs.ErrNoSuchDomain, mcs.ErrNoSuchChannel, mcs.ErrNotAdmitted, mcs.ErrOtherUserID, mcs.ErrParametersUnacceptable} {
		if errors.Is(err, refusal) {
			return true
		}
	}
	return local || untrusted
}
