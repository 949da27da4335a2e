package main

import (
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/services/transfer"
)

type recvFlags struct {
	transferFlags
	dir, name string
	count     int64
	force     bool
}

func newRecvCommand() *cobra.Command {
	var f recvFlags
	cmd := &cobra.Command{
		Use:   "recv --channel N --dir DIR [--count N]",
		Short: "Receive the files that are sent on a channel",
		Long: `Receive what "mapgw send" sends on a channel. A file takes its name only once
its SHA-256 matches and it is on disk. Nothing is written outside DIR, and nothing
is replaced without --force; a file that is there already, identical, is a success.
A lost gateway is dialled again, or another of --connect. After any other break,
run the same command again: it resumes from what is on disk.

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
	flags.BoolVar(&f.force, "force", false, "replace files and links that differ from the sender's")
	flags.StringVar(&f.name, "name", "", "the `NAME` by which senders list this receiver (default: HOST:DIR)")
	return cmd
}

func (f *recvFlags) run(cmd *cobra.Command) error {
	switch {
	case f.dir == "":
		return usageErrorf("--dir must name the directory to receive into")
	case f.count < 0:
		return usageErrorf("--count: %d is negative", f.count)
	}
	if f.name == "" {
		dir, err := filepath.Abs(f.dir)
		if err != nil {
			return err
		}
		f.name = thisHost() + ":" + dir
	}
	dialer, err := f.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()
	boundGarbage()
	ctx, stop := f.limit(cmd.Context())
	defer stop()
	display := newProgressDisplay(cmd, f.json)
	err = transfer.Receive(ctx, transfer.ReceiveConfig{
		Client: dialer.ClientConfig(), Channel: dialer.Channel, Name: f.name,
		Dir: f.dir, Force: f.force, Count: f.count, Observer: display.show,
	})
	return errors.Join(escapeError(err), display.close())
}
