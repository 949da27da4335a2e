package gateway

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/mcs"
)

// A domain is a hosted MCS domain and its uplink.
type domain struct {
	*mcs.Domain
	server string                 // what a passthrough domain calls; else empty
	uplink atomic.Pointer[uplink] // nil unless the gateway keeps one dialled
	place  *place
}

func (g *Gateway) allDomains() []*domain { return *g.domains.Load() }

// findDomain takes the empty name for the first domain, as a selector does.
func (g *Gateway) findDomain(name string) (*domain, error) {
	var names []string
	for _, d := range g.allDomains() {
		if name == "" || name == d.Name() {
			return d, nil
		}
		names = append(names, d.Name())
	}
	return nil, fmt.Errorf("no domain %q (have %s)", name, strings.Join(names, ", "))
}

// addDomain hosts the i'th domain of s, and does not yet dial its uplink or look for its place.
func (g *Gateway) addDomain(s *settings, i int) (d *domain, err error) {
	c := &s.Domains[i]
	hosted := domainConfig(c)
	d = &domain{}
	if c.Passthrough {
		hosted.Passthrough = &mcs.Passthrough{HostPort: c.Uplink.HostPort, Transport: g.transport(s, c), Selector: c.Uplink.Domain}
		d.server = c.Uplink.String()
	}
	d.place = g.newPlace(d, s.Config, c)
	g.adding.Lock()
	defer g.adding.Unlock()
	d.Domain, err = g.provider.AddDomain(hosted)
	if err != nil {
		return nil, s.Blame(config.DomainKey(i, "name"), err)
	}
	d.uplink.Store(g.uplinkFor(d, c))
	all := append(slices.Clip(g.allDomains()), d)
	g.domains.Store(&all)
	return d, nil
}

func (g *Gateway) uplinkFor(d *domain, c *config.Domain) *uplink {
	if !c.HasUplink() || c.Passthrough {
		return nil
	}
	return newUplink(c.Uplink.String(), g.log.With("domain", c.Name), func(ctx context.Context) (connection, error) {
		s := g.settings.Load() // a reload may have renewed what tls_ca holds
		return d.Connect(ctx, c.Uplink.HostPort, mcs.Call{
			Selector:        cmp.Or(c.Uplink.Domain, c.Name),
			CallingSelector: s.Name,
			UserData:        []byte(c.UserData),
			Transport:       g.transport(s, c),
		})
	})
}

// transport returns nil for plain T.123.
func (g *Gateway) transport(s *settings, c *config.Domain) mcs.Transport {
	switch {
	case c.Uplink.Scheme == "map":
		return g.node
	case c.TLSCA != "":
		return mcs.TLS(s.uplinkTLS[c.Name])
	}
	return nil
}

func (d *domain) startUplink(ctx context.Context) {
	if u := d.uplink.Load(); u != nil {
		u.start(ctx)
	}
}

func (d *domain) stopUplink() {
	if u := d.uplink.Load(); u != nil {
		u.stop()
	}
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
