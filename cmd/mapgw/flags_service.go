package main

import (
	"log/slog"
	"net/netip"
	"strings"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/gateway"
	"github.com/mapgw/mapgw/internal/memory/logqueue"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/internal/transport/secure"
)

// serviceFlags are those of a command that runs a service.
type serviceFlags struct {
	terminalFlags
	allow []string
}

// registerAllow is for a service that listens. It comes after register.
func (f *serviceFlags) registerAllow() {
	f.cmd.Flags().StringSliceVar(&f.allow, "allow", nil, "beyond loopback, serve only these `SUBNETS` (default: the attached ones)")
}

func (f *serviceFlags) allowed() (subnets []netip.Prefix, err error) {
	// An unset variable in a script must not widen the rule.
	if f.cmd.Flags().Changed("allow") && len(f.allow) == 0 {
		return nil, usageErrorf("--allow names no subnet")
	}
	for _, text := range f.allow {
		subnet, err := config.ParseSubnet(strings.TrimSpace(text))
		if err != nil {
			return nil, usageErrorf("--allow: %w", err)
		}
		subnets = append(subnets, subnet)
	}
	return subnets, nil
}

// runService makes a service, and runs it until a signal.
func (f *serviceFlags) runService(create func(service.Env) (service.Service, error)) error {
	allowed, err := f.allowed()
	if err != nil {
		return err
	}
	dialer, err := f.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()
	// Live data must not wait for whoever reads standard error.
	queue := logqueue.New(slog.NewTextHandler(f.cmd.ErrOrStderr(), nil))
	defer queue.Flush()
	ctx, stop := untilSignal(f.cmd.Context())
	defer stop()
	log := slog.New(secure.LimitLog(queue, secure.DefaultLogRate))
	s, err := create(service.Env{Client: dialer.ClientConfig(), Channel: dialer.Channel, Admit: gateway.Admitter(allowed), Log: log})
	if err != nil {
		return err
	}
	if err := s.Run(ctx); err != nil {
		return err
	}
	total := s.Status()
	log.Info("stopped", "frames", total.Frames, "in_bytes", total.InBytes, "out_bytes", total.OutBytes,
		"repaired", total.Repaired, "dropped", total.Dropped, "refused", total.Refused)
	return nil
}
