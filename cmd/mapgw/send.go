package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/services/transfer"
	"github.com/mapgw/mapgw/mcs"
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

func (f *transferFlags) validate() error {
	if f.timeout < 0 {
		return usageErrorf("--timeout: %v is negative", f.timeout)
	}
	_, err := f.check()
	return err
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
	return ctx, func() { release(); stop() }
}

func (f *transferFlags) attach(ctx context.Context) (*mcs.User, func(), error) {
	t, err := f.dial(ctx)
	if err != nil {
		return nil, nil, err
	}
	return t.User, t.leave, nil
}

// boundGarbage keeps a fast transfer from outrunning the collector on a busy
// host. What a transfer holds is far less.
func boundGarbage() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(64 << 20)
	}
}

func thisHost() string {
	if name, err := os.Hostname(); err == nil {
		return name
	}
	return "unnamed"
}

type sendFlags struct {
	transferFlags
	receivers            int
	name, priority, rate string
	wait, pause          time.Duration
}

func newSendCommand() *cobra.Command {
	var f sendFlags
	cmd := &cobra.Command{
		Use:   "send --channel N [--receivers N] FILE...",
		Short: "Send files to all receivers on a channel at once",
		Long: `Send files and directories to every "mapgw recv" on a channel at once. Each
arrives under its base name. After any break, run the same command again: only
what is missing is sent. If another sender has the channel, wait for a turn.

A FILE of - is standard input. It is read once, so it cannot be resumed: a
receiver that misses any of it fails.

Each receiver's result is listed at the end. The exit status is 0 only if all of
them have everything, checked and on disk.`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("name a file or directory to send, or - for standard input")
			}
			return nil
		},
		RunE: f.run,
	}
	f.register(cmd)
	flags := cmd.Flags()
	flags.IntVar(&f.receivers, "receivers", 1, "begin once `N` receivers are there")
	flags.StringVar(&f.name, "name", "stdin", "the file `NAME` under which standard input arrives")
	flags.StringVar(&f.priority, "priority", "low", "send at priority `P`: top, high, medium, low, or 0 to 3")
	flags.StringVar(&f.rate, "rate", "", "send at most `BYTES` a second, such as 20MB (default: as fast as the slowest receiver)")
	flags.DurationVar(&f.wait, "wait", transfer.DefaultWait, "wait this `TIME` for a receiver that dropped out, or a lost gateway")
	flags.DurationVar(&f.pause, "pause", transfer.DefaultPause, "hold the others for this `TIME` when a receiver first drops out")
	return cmd
}

func (f *sendFlags) run(cmd *cobra.Command, args []string) error {
	cfg, err := f.settings(cmd, args)
	if err != nil {
		return err
	}
	boundGarbage()
	ctx, stop := f.limit(cmd.Context())
	defer stop()
	display := newProgressDisplay(cmd, f.json)
	cfg.Observer = display.show
	result, err := transfer.Send(ctx, cfg)
	if err = errors.Join(err, display.close()); result == nil {
		return err
	}
	if f.json {
		return errors.Join(err, json.NewEncoder(cmd.OutOrStdout()).Encode(result))
	}
	return errors.Join(err, printOutcomes(cmd.OutOrStdout(), result))
}

func (f *sendFlags) settings(cmd *cobra.Command, args []string) (cfg transfer.SendConfig, err error) {
	cfg = transfer.SendConfig{
		Dial: f.attach, Channel: mcs.ChannelID(f.channel), Name: thisHost(),
		Paths: args, Receivers: f.receivers, Wait: f.wait, Pause: f.pause,
	}
	if cfg.Priority, err = parsePriorityFlag(f.priority); err != nil {
		return cfg, err
	}
	if cmd.Flags().Changed("rate") {
		if cfg.Rate, err = config.ParseSize(strings.TrimSuffix(f.rate, "/s")); err != nil {
			return cfg, usageErrorf("--rate: %w", err)
		}
		if cfg.Rate < 1 {
			return cfg, usageErrorf("--rate: at %s nothing would be sent; leave it out for no cap", f.rate)
		}
	}
	stdin := slices.Contains(args, "-")
	if stdin {
		cfg.Paths, cfg.Stream, cfg.StreamName = nil, cmd.InOrStdin(), f.name
	}
	switch nameErr := transfer.CheckName(f.name); {
	case f.receivers < 1:
		return cfg, usageErrorf("--receivers: %d is less than 1", f.receivers)
	case f.wait < 0 || f.pause < 0:
		return cfg, usageErrorf("--wait and --pause cannot be negative")
	case stdin && len(args) > 1:
		return cfg, usageErrorf("standard input (-) must be sent by itself")
	case !stdin && cmd.Flags().Changed("name"):
		return cfg, usageErrorf("--name is for standard input (-) only; files keep their names")
	case nameErr != nil:
		return cfg, usageErrorf("--name %q: %w", f.name, nameErr)
	}
	return cfg, f.validate()
}

func parsePriorityFlag(s string) (mcs.Priority, error) {
	if len(s) == 1 && s[0] >= '0' && s[0] <= '0'+byte(mcs.Low) {
		return mcs.Priority(s[0] - '0'), nil
	}
	p, err := mcs.ParsePriority(strings.ToLower(s))
	if err != nil {
		return 0, usageErrorf("--priority: %w; 0 to 3 mean the same", err)
	}
	return p, nil
}

func printOutcomes(w io.Writer, r *transfer.Result) error {
	var b strings.Builder
	complete := 0
	for _, o := range r.Receivers {
		fmt.Fprintf(&b, "%-10s  %s  %d of %d files, %s\n", o.State, o.Name, o.Files, r.Files, decimalSize(o.Bytes))
		for _, f := range o.Failures {
			fmt.Fprintf(&b, "    %s: %s\n", f.Path, f.Reason)
		}
		if more := o.Failed - int64(len(o.Failures)); more > 0 {
			fmt.Fprintf(&b, "    and %d more, which the receiver lists\n", more)
		}
		if o.State == transfer.Complete {
			complete++
		}
	}
	fmt.Fprintf(&b, "%d of %d receivers have everything; sent %s for %s\n", complete, len(r.Receivers), decimalSize(r.Sent), decimalSize(r.Bytes))
	_, err := io.WriteString(w, b.String())
	return err
}
