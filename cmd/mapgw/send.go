package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/internal/services/transfer"
	"github.com/mapgw/mapgw/mcs"
)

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
	flags.StringVar(&f.rate, "rate", "", "send at most `BYTES` a second, such as 20MB or 100Mbps (default: as fast as the slowest receiver)")
	flags.DurationVar(&f.wait, "wait", transfer.DefaultWait, "wait this `TIME` for a receiver that dropped out, or a lost gateway")
	flags.DurationVar(&f.pause, "pause", transfer.DefaultPause, "hold the others for this `TIME` when a receiver first drops out")
	return cmd
}

func (f *sendFlags) run(cmd *cobra.Command, args []string) error {
	cfg, err := f.settings(cmd, args)
	if err != nil {
		return err
	}
	dialer, err := f.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()
	cfg.Client = dialer.ClientConfig()
	boundGarbage()
	ctx, stop := f.limit(cmd.Context())
	defer stop()
	display := newProgressDisplay(cmd, f.json)
	cfg.Observer = display.show
	result, err := transfer.Send(ctx, cfg)
	err = errors.Join(escapeError(err), display.close())
	if result == nil {
		return err
	}
	escapeResult(result)
	if f.json {
		return errors.Join(err, json.NewEncoder(cmd.OutOrStdout()).Encode(result))
	}
	return errors.Join(err, printOutcomes(cmd.OutOrStdout(), result))
}

func (f *sendFlags) settings(cmd *cobra.Command, args []string) (cfg transfer.SendConfig, err error) {
	cfg = transfer.SendConfig{
		Channel: mcs.ChannelID(f.channel), Name: thisHost(),
		Paths: args, Receivers: f.receivers, Wait: f.wait, Pause: f.pause,
	}
	cfg.Priority, err = parsePriorityFlag(f.priority)
	if err != nil {
		return cfg, err
	}
	if cmd.Flags().Changed("rate") {
		cfg.Rate, err = parseRateFlag(f.rate)
		if err != nil {
			return cfg, usageErrorf("--rate: %w", err)
		}
		if cfg.Rate < 1 {
			return cfg, usageErrorf("--rate: at %s nothing would be sent; leave it out for no cap", f.rate)
		}
	}
	stdin := slices.Contains(args, "-")
	if stdin {
		cfg.Paths = nil
		cfg.Stream = cmd.InOrStdin()
		cfg.StreamName = f.name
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
	return cfg, nil
}

// parseRateFlag returns octets a second. What can be read as a size is one, so "20mb" means
// megabytes, as it does for every other flag.
func parseRateFlag(text string) (int64, error) {
	if octets, err := config.ParseSize(strings.TrimSuffix(text, "/s")); err == nil {
		return octets, nil
	}
	return config.ParseRate(text)
}

func printOutcomes(w io.Writer, r *transfer.Result) error {
	var b strings.Builder
	complete := 0
	for _, o := range r.Receivers {
		fmt.Fprintf(&b, "%-10s  %s  %d of %d files, %s\n", o.State, o.Name, o.Files, r.Files, text.Bytes(o.Bytes))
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
	fmt.Fprintf(&b, "%d of %d receivers have everything; sent %s for %s\n", complete, len(r.Receivers), text.Bytes(r.Sent), text.Bytes(r.Bytes))
	_, err := io.WriteString(w, b.String())
	return err
}
