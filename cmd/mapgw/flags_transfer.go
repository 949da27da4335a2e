package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/client"
)

// transferFlags are those that send and recv share.
type transferFlags struct {
	terminalFlags
	timeout time.Duration
	json    bool
}

func (f *transferFlags) register(cmd *cobra.Command) {
	f.terminalFlags.register(cmd)
	cmd.Flags().DurationVar(&f.timeout, "timeout", 0, "stop after this `TIME`, such as 10m, and fail unless done (default: no limit)")
	cmd.Flags().BoolVar(&f.json, "json", false, "write results, and progress on standard error, as a JSON object per line")
}

func (f *transferFlags) dialer() (*client.Dialer, error) {
	if f.timeout < 0 {
		return nil, usageErrorf("--timeout: %v is negative", f.timeout)
	}
	return f.terminalFlags.dialer()
}

// limit returns a context that ends with a signal or the timeout, and whose cause says which.
func (f *transferFlags) limit(parent context.Context) (context.Context, func()) {
	signalled, stop := untilSignal(parent)
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(parent))
	context.AfterFunc(signalled, func() { cancel(errors.New("interrupted")) })
	if f.timeout == 0 {
		return ctx, stop
	}
	ctx, release := context.WithTimeoutCause(ctx, f.timeout, fmt.Errorf("--timeout of %v ran out", f.timeout))
	return ctx, func() {
		release()
		stop()
	}
}

func thisHost() string {
	if name, err := os.Hostname(); err == nil {
		return name
	}
	return "unnamed"
}
