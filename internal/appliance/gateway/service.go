package gateway

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/config"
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

// RunAsService keeps the service manager informed, and reloads at each hangup, until ctx
// ends or the gateway fails. Then it closes the gateway in order. The service is ready once
// no domain makes its terminals wait.
func (g *Gateway) RunAsService(ctx context.Context, hangups <-chan os.Signal, load func() (*config.Config, error)) error {
	s := managed{Gateway: g}
	untilClosed := context.WithoutCancel(ctx)
	stopWatchdog := s.feedWatchdog(untilClosed)
	defer stopWatchdog()
	err := s.run(ctx, hangups, load)
	return errors.Join(err, s.shutDown(untilClosed))
}

// managed is a gateway as its service manager, if there is one, sees it.
type managed struct {
	*Gateway
	told string // the last status line
}

func (s *managed) run(ctx context.Context, hangups <-chan os.Signal, load func() (*config.Config, error)) error {
	settled := make(chan struct{})
	s.workers.Go(func() {
		s.awaitPlaces(s.ctx)
		close(settled)
	})
	starting := settled // nil once the service is ready
	tick := time.NewTicker(statusInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-s.Failed():
			return err
		case <-starting:
			starting = nil
			s.ready()
		case <-hangups:
			if starting != nil {
				_ = s.Reload(load) // to tell the manager of its end would end the start too
				continue
			}
			s.warnIfUntold(systemd.Reloading())
			_ = s.Reload(load) // the gateway reports the outcome, and runs on either way
			s.ready()
		case <-tick.C:
			if line := s.Headline(); line != s.told {
				s.told = line
				s.warnIfUntold(systemd.Status(line))
			}
		}
	}
}

func (s *managed) ready() {
	s.told = s.Headline()
	s.warnIfUntold(systemd.Ready(s.told))
}

func (s *managed) warnIfUntold(err error) {
	if err != nil {
		s.Logger().Warn("the service manager was not told", "cause", err)
	}
}

// feedWatchdog runs until the function that it returns is called.
func (s *managed) feedWatchdog(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var feeder sync.WaitGroup
	feeder.Go(func() { s.warnIfUntold(systemd.Watchdog(ctx, s.Alive)) })
	return func() {
		cancel()
		feeder.Wait()
	}
}

func (s *managed) shutDown(ctx context.Context) error {
	s.warnIfUntold(systemd.Stopping())
	s.Logger().Info("gateway stopping")
	ctx, cancel := context.WithTimeout(ctx, s.Config().Limits.StallTimeout+closeMargin)
	defer cancel()
	if err := s.Close(ctx); err != nil {
		return fmt.Errorf("the stop was not clean, and data in flight may be lost: %w", err)
	}
	s.Logger().Info("gateway stopped")
	s.logQueue.Flush()
	return nil
}
