package cluster

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
)

// AddDomain starts to place one more domain.
func (c *Cluster) AddDomain(d Domain) error { return c.addPlacer(mcsProvider{d.MCS, d.Transport}, d) }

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
	if c.placers[pr.Name()] = p; c.started {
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
		p.pin.Store(&pin{hostport: hostport})
		wake(p.repinned)
	}
}

// A pin is a configured uplink.
type pin struct {
	hostport string // empty if there is none
	at       []netip.AddrPort
}

func (p *placer) resolvePin(ctx context.Context) {
	every(ctx, lookupTime, p.repinned, func() {
		if old := p.pin.Load(); old.hostport != "" {
			if at, err := resolve(ctx, p.c.net, old.hostport, 0); err == nil {
				p.pin.CompareAndSwap(old, &pin{old.hostport, at})
			}
		}
	})
}

// leadsTo returns the gateway in the view that the uplink leads to, or 0.
func (u *pin) leadsTo(peers []peer, v view) gatewayID {
	for _, at := range u.at {
		for _, p := range peers {
			if _, hosts := v[p.ID]; hosts && (at == p.MAP || at == p.T123) {
				return p.ID
			}
		}
	}
	return 0
}
