package main

import (
	"cmp"
	"context"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/journal"
	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/gateway"
	"github.com/mapgw/mapgw/internal/appliance/threads"
)

func newServeCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "serve [--config FILE]",
		Short: "Run a gateway",
		Long: `Run a gateway. With no file it hosts one domain, on loopback only.
SIGHUP reads the file and the keys again, and drops no conference.
SIGTERM or SIGINT delivers what is in flight, tells the peers and ends it.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return serve(cmd.Context(), cmd.ErrOrStderr(), func() (*config.Config, error) {
				if !cmd.Flags().Changed("config") {
					return config.Default(), nil
				}
				return loadConfig(path)
			})
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "read the settings from this TOML `FILE`")
	return cmd
}

func serve(ctx context.Context, log io.Writer, load func() (*config.Config, error)) error {
	// Caught before anything else, since by default either signal kills.
	signalled, stop := untilSignal(ctx)
	defer stop()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // The gateway outlives the reader of its log.

	cfg, err := load()
	if err != nil {
		return err
	}
	threads.FollowLoad(signalled)
	toJournal, _ := journal.StderrIsJournalStream() // false if it cannot tell
	g, err := gateway.Start(cfg, gateway.Options{Log: log, Journal: toJournal, Version: buildVersion(), StateFile: defaultStateFile()})
	if err != nil {
		return err
	}
	return g.RunAsService(signalled, hangups, load)
}

// defaultStateFile is in the first of the directories that systemd has made for the unit.
func defaultStateFile() string {
	dir, _, _ := strings.Cut(os.Getenv("RUNTIME_DIRECTORY"), ":")
	return filepath.Join(cmp.Or(dir, "/run/mapgw"), "host.json")
}
