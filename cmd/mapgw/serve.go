package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/gateway"
	"github.com/mapgw/mapgw/systemd"
)

const (
	// closeMargin is the time that an orderly stop gets beyond the stall timeout, which
	// is how long one dead terminal can hold up the rest. With the default timeout the
	// sum is within the unit's TimeoutStopSec.
	closeMargin = 15 * time.Second
	// statusInterval is how often the service manager's status line is brought up to date.
	statusInterval = 2 * time.Second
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

	cfg, err := load()
	if err != nil {
		return err
	}
	g, err := gateway.Start(cfg, gateway.Options{Log: log, Version: buildVersion(), StateFile: defaultStateFile()})
	if err != nil {
		return err
	}
	s := service{Gateway: g}
	defer s.feedWatchdog(ctx)()
	err = s.run(signalled, hangups, load)
	return errors.Join(err, s.drain(ctx))
}

// defaultStateFile is in the first of the directories that systemd has made for the unit.
func defaultStateFile() string {
	dir, _, _ := strings.Cut(os.Getenv("RUNTIME_DIRECTORY"), ":")
	return filepath.Join(cmp.Or(dir, "/run/mapgw"), "host.json")
}

// A service is a gateway as its service manager, if there is one, sees it.
type service struct {
	*gateway.Gateway
	told string // the last status line
}

func (s *service) run(ctx context.Context, hangups <-chan os.Signal, load func() (*config.Config, error)) error {
	s.ready()
	tick := time.NewTicker(statusInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-s.Failed():
			return err
		case <-hangups:
			s.notified(systemd.Reloading())
			_ = s.Reload(load) // the gateway reports the outcome, and runs on either way
			s.ready()
		case <-tick.C:
			if line := s.Headline(); line != s.told {
				s.told = line
				s.notified(systemd.Status(line))
			}
		}
	}
}

func (s *service) ready() {
	s.told = s.Headline()
	s.notified(systemd.Ready(s.told))
}

func (s *service) notified(err error) {
	if err != nil {
		s.Logger().Warn("the service manager was not told", "cause", err)
	}
}

// feedWatchdog runs until the function that it returns is called.
func (s *service) feedWatchdog(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var feeder sync.WaitGroup
	feeder.Go(func() { s.notified(systemd.Watchdog(ctx, s.Alive)) })
	return func() {
		cancel()
		feeder.Wait()
	}
}

func (s *service) drain(ctx context.Context) error {
	s.notified(systemd.Stopping())
	s.Logger().Info("gateway stopping")
	ctx, cancel := context.WithTimeout(ctx, s.Config().Limits.StallTimeout+closeMargin)
	defer cancel()
	if err := s.Close(ctx); err != nil {
		return fmt.Errorf("the stop was not clean, and data in flight may be lost: %w", err)
	}
	s.Logger().Info("gateway stopped")
	return nil
}
