// Package gateway wires a configuration into a running appliance: an MCS
// provider, its MAP node, their listeners and uplinks, and the admin server.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"github.com/mapgw/mapgw/internal/admin"
	"github.com/mapgw/mapgw/internal/config"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

// Options is what a gateway needs besides its configuration.
type Options struct {
	Logger *slog.Logger // nil: no log
	// WrapEndpoint stands between the gateway and its multicast sockets, if set.
	WrapEndpoint func(mapnet.Endpoint) mapnet.Endpoint
}

// A Gateway runs from Start until Close.
type Gateway struct {
	name     string
	log      *slog.Logger
	provider *mcs.Provider
	node     *mapnet.Node
	admin    *http.Server
	domains  []*domain
	bound    config.Listen

	stop    context.CancelFunc // ends the listeners and the redialling
	workers sync.WaitGroup
	failed  chan error
}

// CheckHost reports whether this machine has the interface that cfg names.
func CheckHost(cfg *config.Config) error {
	if m := cfg.Multicast; m.Enabled && m.Interface != "" {
		if _, err := netcfg.ByName(m.Interface); err != nil {
			return cfg.Blame("multicast.interface", err)
		}
	}
	return nil
}

// Start returns once the listeners are open. The uplinks follow when they can.
func Start(cfg *config.Config, opts Options) (*Gateway, error) {
	if err := CheckHost(cfg); err != nil {
		return nil, err
	}
	g := &Gateway{name: cfg.Name, log: opts.Logger, failed: make(chan error, 1)}
	if g.log == nil {
		g.log = slog.New(slog.DiscardHandler)
	}
	var err error
	if g.node, err = mapnet.NewNode(nodeConfig(cfg.Multicast, g.log, opts)); err != nil {
		return nil, cfg.Blame("multicast", err)
	}
	g.provider = mcs.NewProvider(mcs.Config{
		Logger:           g.log,
		StallTimeout:     cfg.Limits.StallTimeout,
		HandshakeTimeout: cfg.Limits.HandshakeTimeout,
	})
	g.admin = admin.NewServer(g.Status, g.log)
	ctx, stop := context.WithCancel(context.Background())
	g.stop = stop
	if err := g.open(ctx, cfg); err != nil {
		return nil, errors.Join(err, g.Close(context.Background()))
	}
	return g, nil
}

func nodeConfig(m config.Multicast, log *slog.Logger, opts Options) mapnet.Config {
	if !m.Enabled {
		return mapnet.Config{UnicastOnly: true, Logger: log}
	}
	return mapnet.Config{
		Interface:    m.Interface,
		Groups:       m.Groups,
		Port:         uint16(m.Port),
		TTL:          m.TTL,
		Logger:       log,
		WrapEndpoint: opts.WrapEndpoint,
	}
}

func (g *Gateway) open(ctx context.Context, cfg *config.Config) error {
	for i := range cfg.Domains {
		if err := g.addDomain(&cfg.Domains[i]); err != nil {
			return cfg.Blame(config.DomainKey(i, "name"), err)
		}
	}
	err := g.listen(cfg, []service{
		{"listen.t123", cfg.Listen.T123, &g.bound.T123, func(ln net.Listener) error {
			return g.provider.Serve(ctx, newGuard(ln, cfg.Security.Allow, g.log))
		}},
		{"listen.map", cfg.Listen.MAP, &g.bound.MAP, func(ln net.Listener) error {
			return g.node.Serve(ctx, g.provider, ln)
		}},
		{"listen.admin", cfg.Listen.Admin, &g.bound.Admin, func(ln net.Listener) error {
			if err := g.admin.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
				return err
			}
			return nil
		}},
	})
	if err != nil {
		return err
	}
	g.log.Info("gateway started", "name", g.name, "t123", g.bound.T123, "map", g.bound.MAP, "admin", g.bound.Admin)
	for _, d := range g.domains {
		if d.uplink != nil {
			g.workers.Go(func() { d.uplink.run(ctx) })
		}
	}
	return nil
}

// Addresses returns where the listeners are bound, with any port 0 filled in.
func (g *Gateway) Addresses() config.Listen { return g.bound }

// Failed delivers the error of a listener that has stopped for good.
func (g *Gateway) Failed() <-chan error { return g.failed }

// Status takes a snapshot of every domain.
func (g *Gateway) Status(ctx context.Context) (admin.Status, error) {
	s := admin.Status{Name: g.name, Members: []string{g.name}}
	for _, d := range g.domains {
		status, err := d.status(ctx, g.node)
		if err != nil {
			return admin.Status{}, fmt.Errorf("domain %s: %w", d.Name(), err)
		}
		s.Domains = append(s.Domains, status)
	}
	return s, nil
}

// Close takes no more calls, delivers what is in flight and tells the peers. If
// ctx ends first, it cuts the connections that remain and returns an error.
func (g *Gateway) Close(ctx context.Context) error {
	g.stop()
	err := errors.Join(g.provider.Close(ctx), g.node.Close(), g.admin.Close())
	g.workers.Wait()
	return err
}
