package gateway

import (
	"fmt"
	"net/netip"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/transport/secure"
)

func (g *Gateway) startCluster(cfg *config.Config) error {
	if !cfg.Cluster.Enabled {
		return nil
	}
	var placed []cluster.Domain
	for i, d := range g.allDomains() {
		if !cfg.Domains[i].Passthrough {
			placed = append(placed, g.clusterDomain(d, &cfg.Domains[i]))
		}
	}
	c, err := cluster.New(cluster.Config{
		Name:      cfg.Name,
		Logger:    g.log,
		Address:   g.gossipAddress,
		Aliases:   g.gossipAliases,
		Port:      uint16(cfg.Cluster.Port),
		Advertise: cfg.Cluster.Advertise,
		MAP:       g.listen.nodes.addrPort(),
		T123:      g.listen.terminals.addrPort(),
		Join:      cfg.Cluster.Join,
		Keys:      g.gossipKeys(),
		Priority:  cfg.Cluster.Priority,
		Fanout:    cfg.Cluster.Fanout,
		Domains:   placed,
		Claims:    g.node.Addresses,
		Vacate:    g.node.Vacate,
		Beacons:   g.beacons,
		Summary:   g.admin.Summary,
	})
	if err != nil {
		return cfg.Blame("cluster", err)
	}
	g.cluster.Store(c)
	if err := c.Start(); err != nil {
		return cfg.Blame("cluster.port", err)
	}
	return nil
}

func (g *Gateway) clusterDomain(d *domain, c *config.Domain) cluster.Domain {
	return cluster.Domain{MCS: d.Domain, Transport: g.node, Uplink: c.Uplink.HostPort, FixedIDs: c.FirstID != 0 || c.LastID != 0}
}

// gossipAddress withholds an address from a gateway that cannot take MAP calls yet:
// the others might choose it as their top.
func (g *Gateway) gossipAddress() (netip.Addr, error) {
	if _, err := g.listen.nodes.state(); err != nil {
		return netip.Addr{}, fmt.Errorf("listen.map: %w", err)
	}
	if bind := g.Config().Cluster.Bind; bind.IsValid() {
		return bind, nil
	}
	chosen, err := g.choice.get()
	return chosen.Address, err
}

// Gossip returns the address by which others join the gateway's cluster, with any port 0
// filled in. It is not valid outside a cluster, or while the gateway has no address.
func (g *Gateway) Gossip() netip.AddrPort {
	if c := g.cluster.Load(); c != nil {
		return c.Address()
	}
	return netip.AddrPort{}
}

func (g *Gateway) taken(group netip.Addr) bool {
	return g.keptForBeacons(group) || g.cluster.Load().Taken(group)
}

func (g *Gateway) gossipKeys() [][]byte { return (*secure.Keys)(g.keys).Gossip() }
