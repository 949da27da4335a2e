package gateway

import (
	"cmp"
	"context"

	"github.com/mapgw/mapgw/internal/admin"
	"github.com/mapgw/mapgw/internal/config"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// A domain is a hosted MCS domain and its way up.
type domain struct {
	*mcs.Domain
	uplink *uplink      // nil unless the gateway keeps one dialled
	fixed  admin.Uplink // the status when uplink is nil
}

func (g *Gateway) addDomain(c *config.Domain) (err error) {
	var transport mcs.Transport
	if c.Uplink.Scheme == "map" {
		transport = g.node
	}
	settings := domainConfig(c)
	d := &domain{fixed: admin.Uplink{State: admin.UplinkNone}}
	if c.Passthrough {
		settings.Passthrough = &mcs.Passthrough{HostPort: c.Uplink.HostPort, Transport: transport, Selector: c.Uplink.Domain}
		d.fixed = admin.Uplink{State: admin.UplinkPerCall, Address: c.Uplink.String()}
	}
	if d.Domain, err = g.provider.AddDomain(settings); err != nil {
		return err
	}
	if c.HasUplink() && !c.Passthrough {
		call := mcs.Call{Selector: cmp.Or(c.Uplink.Domain, c.Name), UserData: []byte(c.UserData), Transport: transport}
		d.uplink = newUplink(c.Uplink.String(), g.log.With("domain", c.Name), func(ctx context.Context) (link, error) {
			return d.Connect(ctx, c.Uplink.HostPort, call)
		})
	}
	g.domains = append(g.domains, d)
	return nil
}

// domainConfig makes each configured limit both the aim of negotiation and its bound.
func domainConfig(c *config.Domain) mcs.DomainConfig {
	ceiling := mcs.Parameters{
		MaxChannels: c.MaxChannels,
		MaxUsers:    c.MaxUsers,
		MaxTokens:   c.MaxTokens,
		Priorities:  c.Priorities,
		MaxHeight:   c.MaxHeight,
		MaxPDUSize:  c.MaxPDUSize,
		Version:     c.MaxVersion,
	}
	target := ceiling
	target.MinThroughput = c.MinThroughput
	return mcs.DomainConfig{
		Name:         c.Name,
		Selectors:    c.Selectors,
		Target:       target,
		Minimum:      mcs.Parameters{MinThroughput: c.MinThroughput, Version: c.MinVersion},
		Maximum:      ceiling,
		FirstID:      mcs.ChannelID(c.FirstID),
		LastID:       mcs.ChannelID(c.LastID),
		AcceptHigher: c.AcceptHigher,
	}
}

func (d *domain) status(ctx context.Context, node *mapnet.Node) (s admin.Domain, err error) {
	s.Uplink = d.fixed
	if d.uplink != nil {
		s.Uplink = d.uplink.status()
	}
	if s.MCS, err = d.Status(ctx); err != nil {
		return s, err
	}
	s.MAP, err = node.Status(ctx, d.Domain)
	return s, err
}
