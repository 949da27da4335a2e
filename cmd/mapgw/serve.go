package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/config"
	"github.com/mapgw/mapgw/internal/gateway"
)

// closeMargin is the time that an orderly stop gets beyond the stall timeout,
// which is how long one dead terminal can hold up the rest.
const closeMargin = 20 * time.Second

func newServeCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "serve [--config FILE]",
		Short: "Run a gateway",
		Long: `Run a gateway. With no file it hosts one domain, on loopback only.
SIGTERM or SIGINT delivers what is in flight, tells the peers and ends it.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			cfg := config.Default()
			if cmd.Flags().Changed("config") {
				if cfg, err = loadConfig(path); err != nil {
					return err
				}
			}
			log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: cfg.LogLevel}))
			return serve(cmd.Context(), cfg, log)
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "read the settings from this TOML `FILE`")
	return cmd
}

func serve(ctx context.Context, cfg *config.Config, log *slog.Logger) error {
	signalled, stop := untilSignal(ctx)
	defer stop()
	g, err := gateway.Start(cfg, gateway.Options{Logger: log})
	if err != nil {
		return err
	}
	select {
	case <-signalled.Done():
	case err = <-g.Failed():
	}
	log.Info("gateway stopping")
	ctx, cancel := context.WithTimeout(ctx, cfg.Limits.StallTimeout+closeMargin)
	defer cancel()
	if closeErr := g.Close(ctx); closeErr != nil {
		return errors.Join(err, fmt.Errorf("stopped before all that was in flight was delivered: %w", closeErr))
	}
	log.Info("gateway stopped")
	return err
}
