package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/mcs"
)

// Reload takes on the configuration that load returns, and reads the key and
// certificate files again. It takes all of it or, with an error, none, and either
// way ends no MCS connection. The outcome goes to the log and the status too.
func (g *Gateway) Reload(load func() (*config.Config, error)) error {
	g.changing.Lock()
	defer g.changing.Unlock()
	changed, err := g.reload(load)
	if err != nil {
		g.refusedReload.Store(new(err.Error()))
		g.log.Error("reload refused; the old settings stay", "cause", err)
		return err
	}
	g.refusedReload.Store(nil)
	// The operator asked for the reload, so its outcome is logged at any log level.
	level := max(slog.LevelInfo, g.logLevel.Level())
	g.log.Log(g.ctx, level, "configuration reloaded", "changed", changed, "keys", g.keyIDs())
	return nil
}

func (g *Gateway) reload(load func() (*config.Config, error)) ([]config.Key, error) {
	if g.ctx.Err() != nil {
		return nil, errors.New("the gateway is stopping")
	}
	cfg, err := load()
	if err != nil {
		return nil, err
	}
	changed, needRestart := cfg.Changes(g.Config())
	next, unsound := prepare(cfg)
	if err := errors.Join(needRestart, unsound); err != nil {
		return nil, err
	}
	// An uplink that goes on dialling could connect between the check and the change.
	moved := g.movedUplinks(cfg)
	for _, d := range moved {
		d.stopUplink()
		defer d.startUplink(g.ctx)
	}
	if err := g.checkUnconnected(cfg, moved); err != nil {
		return nil, err
	}
	return changed, g.apply(next, moved)
}

// movedUplinks returns the domains whose call upward differs in cfg.
func (g *Gateway) movedUplinks(cfg *config.Config) (moved []*domain) {
	running := g.Config()
	for _, d := range g.allDomains() {
		was := running.Domains[running.DomainIndex(d.Name())]
		now := cfg.Domains[cfg.DomainIndex(d.Name())]
		if was.Uplink != now.Uplink || was.UserData != now.UserData || was.TLSCA != now.TLSCA {
			moved = append(moved, d)
		}
	}
	return moved
}

// checkUnconnected refuses to take a domain from its higher provider, which would
// detach every user here and below.
func (g *Gateway) checkUnconnected(cfg *config.Config, moved []*domain) (faults error) {
	ctx, cancel := context.WithTimeout(g.ctx, cfg.Limits.HandshakeTimeout)
	defer cancel()
	for _, d := range moved {
		s, err := d.Status(ctx)
		if i := slices.IndexFunc(s.Connections, func(c mcs.ConnectionStatus) bool { return c.Upward }); i >= 0 {
			err = fmt.Errorf("domain %q is connected to %s, so to change its uplink, user_data or tls_ca needs a restart", d.Name(), s.Connections[i].Peer)
		}
		if err != nil {
			faults = errors.Join(faults, cfg.Blame(config.DomainKey(cfg.DomainIndex(d.Name()), "uplink"), err))
		}
	}
	return faults
}

// apply fails only if the gateway is stopping: prepare has tried all of next.
func (g *Gateway) apply(next *settings, moved []*domain) error {
	running := g.settings.Swap(next)
	g.logLevel.Set(next.LogLevel)
	g.logLimit.SetRate(next.Limits.LogRate)
	g.provider.SetCallLimits(g.providerConfig(next.Config))
	next.warn(g.log)
	if g.keys != nil {
		g.keys.Replace(next.keys)
	}
	g.choice.refresh()

	c := g.cluster.Load()
	var errs []error
	if c != nil {
		errs = append(errs, c.SetKeys(g.gossipKeys()))
		c.SetJoin(next.Cluster.Join)
		c.ForgetMissing()
	}
	for _, d := range moved {
		now := &next.Domains[next.DomainIndex(d.Name())]
		d.uplink.Store(g.uplinkFor(d, now))
		if c != nil {
			c.SetUplink(d.Name(), now.Uplink.HostPort)
		}
	}
	for i, now := range next.Domains {
		if running.DomainIndex(now.Name) >= 0 {
			continue
		}
		d, err := g.addDomain(next, i)
		if err != nil {
			return err
		}
		if c != nil && !now.Passthrough {
			errs = append(errs, c.AddDomain(g.clusterDomain(d, &now)))
		}
		d.place.start()
		d.startUplink(g.ctx)
	}
	g.hostServices(next)
	return errors.Join(errs...)
}

func (g *Gateway) keyIDs() []string {
	if g.keys == nil {
		return nil
	}
	return g.keys.IDs()
}
