package gateway

import (
	"context"
	"fmt"
	"net"
	"os"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/cluster"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast/probe"
	"github.com/mapgw/mapgw/netcfg"
)

func (g *Gateway) newAdmin() *admin.Server {
	return admin.NewServer(admin.Config{Status: g.Status, Probe: g.probe, Group: g.changeGroup, Drain: g.drain, Names: g.adminNames, Logger: g.log})
}

// adminNames returns the host names that the admin port answers to.
func (g *Gateway) adminNames() []string {
	cfg := g.Config()
	bound, _, _ := net.SplitHostPort(cfg.Listen.Admin)
	host, _ := os.Hostname()
	return append([]string{cfg.Name, bound, host}, cfg.AdminNames...)
}

func (g *Gateway) probe(ctx context.Context, name string) (probe.Result, error) {
	d, err := g.findDomain(name)
	if err != nil {
		return probe.Result{}, err
	}
	return g.node.Probe(ctx, d.Domain)
}

func (g *Gateway) changeGroup(ctx context.Context, name string, channel mcs.ChannelID, action admin.GroupAction) error {
	d, err := g.findDomain(name)
	if err != nil {
		return err
	}
	switch action {
	case admin.GroupRemove:
		err = g.node.RemoveGroup(ctx, d.Domain, channel)
	case admin.GroupDisable:
		err = g.node.DisableGroup(ctx, d.Domain, channel)
	case admin.GroupEnable:
		err = g.node.EnableGroup(ctx, d.Domain, channel)
	}
	if err == nil {
		g.log.Info("group changed on request", "domain", d.Name(), "channel", channel, "action", action)
	}
	return err
}

// Status takes a snapshot of the gateway and every domain.
func (g *Gateway) Status(ctx context.Context) (admin.Status, error) {
	at := g.Addresses()
	lostLines, _ := g.logQueue.Lost()
	s := admin.Status{
		Name: g.Config().Name, Version: g.opts.Version, Started: g.started, Listen: admin.Listen{T123: at.T123, MAP: at.MAP},
		Interfaces: g.node.Interfaces(), Queriers: g.manager.Queriers(),
		Keys: g.keyIDs(), Security: g.node.Security(), LimitRefusals: g.provider.Refused(), DroppedLogLines: g.logLimit.Dropped() + lostLines,
	}
	if cause := g.refusedReload.Load(); cause != nil {
		s.RefusedReload = *cause
	}
	if chosen, err := g.choice.get(); err == nil && chosen.Interface != nil {
		s.Choice = admin.Choice{Interface: chosen.Interface.Name, Why: chosen.Why}
	}
	c := g.cluster.Load()
	if c != nil {
		s.Draining = c.Draining()
		for _, m := range c.Members() {
			s.Cluster = append(s.Cluster, memberStatus(m))
		}
		for _, a := range c.Missing() {
			s.Missing = append(s.Missing, admin.Absentee{Name: a.Name, Address: a.Gossip.Addr(), LastSeen: a.LastSeen, Domains: a.Domains})
		}
	}
	for _, d := range g.allDomains() {
		status, err := d.status(ctx, g.node)
		if err != nil {
			return admin.Status{}, fmt.Errorf("domain %s does not answer: %w", d.Name(), err)
		}
		if c != nil {
			placement, _ := c.Placement(d.Name())
			status.Position.Error = placement.Error
		}
		status.Survival = g.survival(d)
		status.Services = g.servicesOf(d)
		s.Domains = append(s.Domains, status)
	}
	s.Local = g.local(&s)
	s.Problems = s.Local.Findings.Summaries(netcfg.Fault)
	s.Derive()
	return s, nil
}

func memberStatus(m cluster.Member) admin.Member {
	s := admin.Member{
		Name: m.Name, Address: m.MAP, Priority: m.Priority, Started: m.Started, Draining: m.Draining, Hidden: m.Hidden,
		Gossip: m.Gossip.Addr(), Silence: m.Silence, Summary: m.Summary,
	}
	for _, p := range m.Domains {
		position := admin.Position{Top: p.Top, Parent: p.Parent, Depth: p.Depth, Relay: p.Relay, Outside: p.Outside}
		s.Positions = append(s.Positions, admin.DomainPosition{Domain: p.Domain, Position: position})
	}
	return s
}

func (d *domain) status(ctx context.Context, node *mapnet.Node) (s admin.Domain, err error) {
	s.Uplink = admin.Uplink{State: admin.UplinkNone}
	if u := d.uplink.Load(); u != nil {
		s.Uplink = u.status()
	} else if d.server != "" {
		s.Uplink = admin.Uplink{State: admin.UplinkPerCall, Address: d.server}
	}
	s.MCS, err = d.Status(ctx)
	if err != nil {
		return s, err
	}
	s.ChannelList, err = d.Channels(ctx)
	if err != nil {
		return s, err
	}
	s.MAP, err = node.Status(ctx, d.Domain)
	return s, err
}
