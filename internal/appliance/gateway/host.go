package gateway

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/netcfg"
)

const (
	// chooseTimeout bounds the look-up of the peers' names.
	chooseTimeout = 5 * time.Second
	// chooseRetry covers what no netlink event announces, such as DNS coming up.
	chooseRetry = 2 * time.Second
)

var errNotChosen = errors.New("the interface has not been chosen yet")

// A chooser holds the interface that leads to the peers, so that its readers never
// wait for a name to be looked up.
type chooser struct {
	again  chan struct{}
	latest atomic.Pointer[choice]
}

type choice struct {
	netcfg.Choice
	addresses []netip.Addr // all those of the interface
	err       error
}

func (c *chooser) get() (netcfg.Choice, error) {
	if latest := c.latest.Load(); latest != nil {
		return latest.Choice, latest.err
	}
	return netcfg.Choice{}, errNotChosen
}

func (c *chooser) refresh() {
	select {
	case c.again <- struct{}{}:
	default:
	}
}

// follow calls choose at each refresh, and over and over while the choice is open.
func (c *chooser) follow(ctx context.Context, choose func()) {
	for {
		var retry <-chan time.Time
		if chosen, err := c.get(); err != nil || chosen.Provisional {
			retry = time.After(chooseRetry)
		}
		select {
		case <-c.again:
		case <-retry:
		case <-ctx.Done():
			return
		}
		choose()
	}
}

// manageHost makes the changes that [host] asks for, and undoes those of a crashed run.
func (g *Gateway) manageHost(cfg *config.Config) (err error) {
	plan := netcfg.Plan{
		Interface:     cfg.Multicast.Interface,
		LinkUp:        cfg.Host.LinkUp,
		Join:          cfg.Host.Join,
		OneVersion:    cfg.Multicast.FallsBack(),
		QueryInterval: cfg.Host.QueryInterval,
		IGMPVersion:   cfg.Host.IGMPVersion,
		MLDVersion:    cfg.Host.MLDVersion,
		StateFile:     cmp.Or(cfg.Host.StateFile, g.opts.StateFile),
		Logger:        g.log,
	}
	if cfg.Host.Route {
		plan.Routes = cfg.Multicast.Pools()
	}
	for _, pool := range cfg.Multicast.Pools() {
		if cfg.Host.Querier {
			plan.Querier4 = plan.Querier4 || pool.Addr().Is4()
			plan.Querier6 = plan.Querier6 || pool.Addr().Is6()
		}
	}
	g.manager, err = netcfg.Manage(plan)
	if err != nil {
		return cfg.Blame("host.state_file", err)
	}
	return nil
}

// watchHost follows the host's links, addresses and routes until the gateway stops.
func (g *Gateway) watchHost() {
	g.choice.again = make(chan struct{}, 1)
	g.subnets.list = netcfg.AttachedSubnets
	// Without a name to look up the choice is instant, and the cluster starts with it.
	if !needsLookup(g.Config()) {
		g.choose()
	}
	g.workers.Go(func() {
		netcfg.Watch(g.ctx, func() {
			g.choice.refresh()
			g.subnets.renew()
			g.node.Refresh()
		})
	})
	g.workers.Go(func() { g.choice.follow(g.ctx, g.choose) })
}

func (g *Gateway) choose() {
	ctx, cancel := context.WithTimeout(g.ctx, chooseTimeout)
	defer cancel()
	cfg := g.Config()
	var next choice
	if staysOnLoopback(cfg) {
		next.Address = cmp.Or(g.listen.nodes.addrPort().Addr(), netip.AddrFrom4([4]byte{127, 0, 0, 1}))
		next.Why = "the gateway is on loopback only"
		next.Interface, next.err = netcfg.ByName("lo")
	} else {
		next.Choice, next.err = netcfg.Choose(ctx, cfg.Multicast.Interface, cfg.Peers())
		if next.err == nil && next.Interface.Flags&net.FlagLoopback == 0 {
			next.addresses, next.err = netcfg.Addresses(next.Interface)
		}
	}
	if g.ctx.Err() != nil {
		return
	}
	if last := g.choice.latest.Swap(&next); last == nil || last.String() != next.String() {
		g.logChoice(next)
	}
	if c := g.cluster.Load(); c != nil {
		c.Refresh()
	}
}

// gossipAliases returns the addresses on which gossip answers. A gateway that has been
// given an address keeps to it, since another may have the same ports on the next.
func (g *Gateway) gossipAliases() []netip.Addr {
	latest := g.choice.latest.Load()
	if latest == nil || g.Config().Cluster.Bind.IsValid() {
		return nil
	}
	if given := g.listen.nodes.addrPort().Addr().Unmap(); given.IsValid() && !given.IsUnspecified() {
		return slices.DeleteFunc(slices.Clone(latest.addresses), func(a netip.Addr) bool { return a != given })
	}
	return latest.addresses
}

func (g *Gateway) logChoice(c choice) {
	switch {
	case c.err == nil:
		g.log.Info("interface chosen", "interface", c.Interface.Name, "address", c.Address, "why", c.Why)
	case needsInterface(g.Config()):
		g.log.Warn("waiting for the interface", "cause", c.err)
	}
}

func (c choice) String() string {
	if c.err != nil {
		return c.err.Error()
	}
	return c.Interface.Name + " " + c.Address.String()
}

// needsInterface reports whether the gateway falls short without a choice. Otherwise
// each connection uses the interface that it runs over.
func needsInterface(cfg *config.Config) bool {
	forMulticast := cfg.Multicast.Enabled && cfg.Multicast.Interface != ""
	forGossip := cfg.Cluster.Enabled && !cfg.Cluster.Bind.IsValid()
	return forMulticast || forGossip
}

func needsLookup(cfg *config.Config) bool {
	return cfg.Multicast.Interface == "" && slices.ContainsFunc(cfg.Peers(), func(peer string) bool {
		_, withPort := netip.ParseAddrPort(peer)
		_, alone := netip.ParseAddr(peer)
		return withPort != nil && alone != nil
	})
}

// staysOnLoopback keeps a cluster that has no key off the default route's interface.
func staysOnLoopback(cfg *config.Config) bool {
	beyond := func(hostport string) bool { return hostport != "" && !config.IsLoopback(hostport) }
	name := cfg.Multicast.Interface
	return (name == "" || name == "lo") && !beyond(cfg.Listen.MAP) && !slices.ContainsFunc(cfg.Peers(), beyond)
}
