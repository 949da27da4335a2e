package main

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/threads"
	"github.com/mapgw/mapgw/internal/services/transfer"
	"github.com/mapgw/mapgw/mcs"
)

type sendFlags struct {
	transferFlags
	receivers               int
	name, priority, rate    string
	listen                  string
	wait, pause, startAfter time.Duration
	leaveBehind, hardLinks  bool
	compression             choice[transfer.Compression]
	absoluteLinks           choice[transfer.LinkRule]
}

func newSendCommand() *cobra.Command {
	var f sendFlags
	cmd := &cobra.Command{
		Use:   "send --channel N [--receivers N] FILE...",
		Short: "Send files to all receivers on a channel at once",
		Long: `Send files, directories and block devices to every "mapgw recv" on a channel at
once. Each arrives under its base name. After any break, run the same command
again: only what is missing is sent. If another sender has the channel, wait for
a turn. With --listen, no gateway is needed: receivers connect to this command.

A FILE of - is standard input. If that is a pipe it cannot be resumed: a receiver
that misses any of it fails.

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
	flags.StringVar(&f.listen, "listen", "", "run a gateway for map:// receivers at this `ADDRESS`, such as :1504, in place of --connect")
	flags.DurationVar(&f.startAfter, "start-after", 0, "begin with fewer than --receivers, this `TIME` after the first came (default: wait for all)")
	flags.BoolVar(&f.leaveBehind, "leave-behind", false, "let the others go ahead of a much slower receiver, and serve it afterwards")
	flags.BoolVar(&f.hardLinks, "hard-links", false, "keep hard links, and send such a file once")
	f.compression = newChoice("auto", map[string]transfer.Compression{
		"auto": transfer.CompressAuto, "always": transfer.CompressAlways, "never": transfer.CompressNever,
	})
	flags.Var(&f.compression, "compress", "`WHEN` to compress data that shrinks: auto, if that is faster; always; or never")
	f.absoluteLinks = newChoice("keep", map[string]transfer.LinkRule{
		"keep": transfer.KeepLinks, "follow": transfer.FollowLinks, "skip": transfer.SkipLinks,
	})
	flags.Var(&f.absoluteLinks, "absolute-links", "the `RULE` for absolute links: keep, for receivers to judge; follow; or skip")
	return cmd
}

func (f *sendFlags) run(cmd *cobra.Command, args []string) error {
	cfg, err := f.settings(cmd, args)
	if err != nil {
		return err
	}
	display := newProgressDisplay(cmd, f.json)
	cfg.Observer = display.show
	release, err := f.reach(&cfg)
	if err != nil {
		return err
	}
	boundGarbage()
	ctx, stop := f.limit(cmd.Context())
	defer stop()
	threads.FollowLoad(ctx)
	result, err := transfer.Send(ctx, cfg)
	err = errors.Join(escapeError(err), release(), display.close())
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
		StartAfter: f.startAfter, LeaveBehind: f.leaveBehind, Compression: f.compression.value(),
		Metadata: f.metadata, HardLinks: f.hardLinks, AbsoluteLinks: f.absoluteLinks.value(),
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
	case cmd.Flags().Changed("start-after") && f.startAfter <= 0:
		return cfg, usageErrorf("--start-after: %v is not above 0; leave it out to wait for all", f.startAfter)
	case stdin && len(args) > 1:
		return cfg, usageErrorf("standard input (-) must be sent by itself")
	case !stdin && cmd.Flags().Changed("name"):
		return cfg, usageErrorf("--name is for standard input (-) only; files keep their names")
	case nameErr != nil:
		return cfg, usageErrorf("--name %q: %w", f.name, nameErr)
	}
	return cfg, f.checkTimeout()
}

// parseRateFlag returns octets a second. What can be read as a size is one, so "20mb" means
// megabytes, as it does for every other flag.
func parseRateFlag(text string) (int64, error) {
	if octets, err := config.ParseSize(strings.TrimSuffix(text, "/s")); err == nil {
		return octets, nil
	}
	return config.ParseRate(text)
}
