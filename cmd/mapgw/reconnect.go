package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/spf13/cobra"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = time.Second
)

// reconnectFlags are those of a command that can outlive its connection.
type reconnectFlags struct {
	terminalFlags
	reconnect bool
}

func (f *reconnectFlags) register(cmd *cobra.Command) {
	f.terminalFlags.register(cmd)
	f.maxMessage = defaultMessageSize
	cmd.Flags().Var(&f.maxMessage, "max-message", "the most `BYTES` in one message, such as 64MiB")
	cmd.Flags().BoolVar(&f.reconnect, "reconnect", false, "call until the gateway answers, and again after a break, which is reported")
}

// attach dials and, with join, joins the channel. With --reconnect it tries until ctx
// ends, or until a refusal shows that trying will not help.
func (f *reconnectFlags) attach(ctx context.Context, join bool) (*terminal, error) {
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		t, err := f.dial(ctx)
		if err == nil && join {
			if err = t.Join(ctx, t.channel); err != nil {
				t.leave()
			}
			if errors.Is(err, mcs.ErrNoSuchChannel) {
				err = fmt.Errorf("%w; only channels 1 to 1000 always exist", err)
			}
		}
		if err == nil {
			return t, nil
		}
		if !f.reconnect || ctx.Err() != nil || lasting(err) {
			return nil, err
		}
		if pause == firstRetry {
			f.notef("%v; trying until it answers", err)
		}
		// Jitter keeps the terminals that lost one gateway from calling it in step.
		if err := sleep(ctx, pause-rand.N(pause/4)); err != nil {
			return nil, err
		}
	}
}

// reattach reports a break, and then attaches anew. The pause keeps a gateway that
// answers and hangs up from being called at full speed.
func (f *reconnectFlags) reattach(ctx context.Context, join bool, cause error, effect string) (*terminal, error) {
	f.notef("break: %v; %s; reconnecting", cause, effect)
	if err := sleep(ctx, firstRetry); err != nil {
		return nil, err
	}
	return f.attach(ctx, join)
}

func (f *terminalFlags) notef(format string, args ...any) {
	fmt.Fprintf(f.cmd.ErrOrStderr(), "%s: %s\n", f.cmd.CommandPath(), fmt.Sprintf(format, args...))
}

// lasting reports whether a failed call will fail again until someone changes a setting.
func lasting(err error) bool {
	_, usage := errors.AsType[usageError](err)
	_, local := errors.AsType[flagError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	for _, refusal := range []error{mapnet.ErrKey, mcs.ErrNoSuchDomain, mcs.ErrNoSuchChannel, mcs.ErrNotAdmitted, mcs.ErrOtherUserID, mcs.ErrParametersUnacceptable} {
		if errors.Is(err, refusal) {
			return true
		}
	}
	return usage || local || untrusted
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
