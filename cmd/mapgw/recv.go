package main

import (
	"cmp"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/appliance/client"
	"github.com/mapgw/mapgw/internal/appliance/threads"
	"github.com/mapgw/mapgw/internal/services/transfer"
)

type recvFlags struct {
	transferFlags
	dir, to, stateDir, name string
	count                   int64
	force, ignoreSpace      bool
	absoluteLinks           choice[transfer.LinkRule]
}

func newRecvCommand() *cobra.Command {
	var f recvFlags
	cmd := &cobra.Command{
		Use:   "recv --channel N {--dir DIR [--count N] | --to PATH}",
		Short: "Receive the files that are sent on a channel",
		Long: `Receive what "mapgw send" sends on a channel. A file takes its name only once
its SHA-256 matches and it is on disk. Nothing is written outside DIR, and nothing
is replaced without --force; a file that is there already, identical, is a success.
A lost gateway is dialled again, or another of --connect. After any other break,
run the same command again: it resumes from what is on disk. A map:// gateway,
such as "mapgw send --listen", is waited for even at the start.

--to writes one file, and exits. PATH is a file, a pipe, - for standard output or,
with --force, a block device. A device is written in place, and then read back.
What goes into a pipe is checked only afterwards, so heed the exit status.

--count counts regular files, at any depth, and never cuts a transfer short: with
--count 1, a whole directory is received. A transfer in which anything failed here
ends it too, with exit status 1.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.dir, "dir", "", "put files in `DIR`, which is made if need be")
	flags.Int64Var(&f.count, "count", 0, "exit after the transfer that brings file `N` (default: run until interrupted)")
	flags.BoolVar(&f.force, "force", false, "replace files and links that differ from the sender's, or write a device")
	flags.StringVar(&f.to, "to", "", "write one file to `PATH`, in place of --dir: a file, a block device, a pipe, or - for standard output")
	flags.StringVar(&f.stateDir, "state-dir", "", "keep the checkpoint of a block device in `DIR` (default: /var/tmp, or else $TMPDIR)")
	flags.BoolVar(&f.ignoreSpace, "ignore-space", false, "take files that seem not to fit in the free space")
	f.absoluteLinks = newChoice("refuse", map[string]transfer.LinkRule{
		"refuse": transfer.RefuseLinks, "keep": transfer.KeepLinks, "skip": transfer.SkipLinks,
	})
	flags.Var(&f.absoluteLinks, "absolute-links", "the `RULE` for links that are absolute, or may lead outside DIR: refuse, keep or skip")
	flags.StringVar(&f.name, "name", "", "the `NAME` by which senders list this receiver (default: HOST:DIR or HOST:PATH)")
	return cmd
}

func (f *recvFlags) run(cmd *cobra.Command) error {
	cfg, err := f.settings(cmd)
	if err != nil {
		return err
	}
	dialer, err := f.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()
	cfg.Client = dialer.ClientConfig()
	cfg.Node = dialer.Node()
	cfg.Channel = dialer.Channel
	cfg.AwaitGateway = slices.ContainsFunc(dialer.Gateways, client.IsMAP)

	display := newProgressDisplay(cmd, f.json)
	cfg.Observer = display.show
	if f.to == "-" || isStandardOutput(f.to) {
		display.out = display.log
		signal.Ignore(syscall.SIGPIPE) // so that the sender learns why this receiver fails
	}
	boundGarbage()
	ctx, stop := f.limit(cmd.Context())
	defer stop()
	threads.FollowLoad(ctx)
	return errors.Join(escapeError(transfer.Receive(ctx, cfg)), display.close())
}

func (f *recvFlags) settings(cmd *cobra.Command) (cfg transfer.ReceiveConfig, err error) {
	given := cmd.Flags().Changed
	switch {
	case f.dir == "" && f.to == "":
		return cfg, usageErrorf("--dir must name the directory to receive into, or --to the place for one file")
	case given("dir") && given("to"):
		return cfg, usageErrorf("--dir and --to contradict each other; give one of the two")
	case f.count < 0:
		return cfg, usageErrorf("--count: %d is negative", f.count)
	case given("to") && f.count > 1:
		return cfg, usageErrorf("--to takes one file, and not --count %d; use --dir", f.count)
	}
	cfg = transfer.ReceiveConfig{
		Name: f.name, Dir: f.dir, To: f.to, StateDir: cmp.Or(f.stateDir, defaultStateDir()), Count: f.count,
		Force: f.force, IgnoreSpace: f.ignoreSpace, Metadata: f.metadata, AbsoluteLinks: f.absoluteLinks.value(),
	}
	place := f.to
	if f.to == "-" {
		cfg.Output = cmd.OutOrStdout()
	} else {
		place, err = filepath.Abs(cmp.Or(f.to, f.dir))
	}
	cfg.Name = cmp.Or(f.name, thisHost()+":"+place)
	return cfg, cmp.Or(err, f.checkTimeout())
}

// defaultStateDir prefers the place that outlives a reboot. A rescue system may not have it.
func defaultStateDir() string {
	const lasting = "/var/tmp"
	if unix.Access(lasting, unix.W_OK|unix.X_OK) == nil {
		return lasting
	}
	return os.TempDir()
}

// isStandardOutput finds a path such as /dev/stdout, where results would mix with the data.
func isStandardOutput(path string) bool {
	named, err := os.Stat(path)
	if err != nil {
		return false
	}
	output, err := os.Stdout.Stat()
	return err == nil && os.SameFile(named, output) && path != os.DevNull
}
