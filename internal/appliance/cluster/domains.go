package cluster

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
)

// AddDomain starts to place one more domain.
func (c *Cluster) AddDomain(d Domain) error {
	calls := &dialer{transport: d.Transport, relaysFrom: c.relaysFrom, asRelay: map[string]bool{}}
	return c.addPlacer(mcsProvider{d.MCS, calls, c.cfg.Name}, d)
}

func (c *Cluster) addPlacer(pr provider, d Domain) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return errors.New("this gateway has left the cluster")
	}
	if c.placers[pr.Name()] != nil {
		return fmt.Errorf("the cluster places domain %q already", pr.Name())
	}
	p := newPlacer(c, pr, d)
	p.draining = c.draining
	c.placers[pr.Name()] = p
	if c.started {
		p.start(c.ctx)
	}
	return nil
}

// placer returns nil for a domain that the cluster does not place.
func (c *Cluster) placer(domain string) *placer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.placers[domain]
}

// SetUplink replaces a domain's Domain.Uplink. It ends no connection, so it is for
// a domain that has no upward one.
func (c *Cluster) SetUplink(domain, hostport string) {
	if p := c.placer(domain); p != nil {
		p.configuredUplink.Store(&configuredUplink{hostport: hostport})
		wake(p.uplinkChanged)
	}
}

// A configuredUplink is the uplink in a domain's configuration, and the addresses
// of its host.
type configuredUplink struct {
	hostport string // empty if there is none
	at       []netip.AddrPort
}

func (p *placer) resolveUplink(ctx context.Context) {
	every(ctx, lookupTime, p.uplinkChanged, func() {
		if old := p.configuredUplink.Load(); old.hostport != "" {
			if at, err := resolve(ctx, p.c.net, old.hostport, 0); err == nil {
				p.configuredUplink.CompareAndSwap(old, &configuredUplink{old.hostport, at})
			}
		}
	})
}

// leadsTo returns the gateway in the view that the uplink leads to, or 0.
func (u *configuredUplink) leadsTo(peers []peer, v view) gatewayID {
	for _, at := range u.at {
		for _, p := range peers {
			if _, hosts := v[p.ID]; hosts && (at == p.MAP || at == p.T123) {
				return p.ID
			}
		}
	}
	return 0
}
