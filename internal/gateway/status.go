package gateway

import (
	"context"
	"fmt"
	"net/http"

	"github.com/mapgw/mapgw/internal/admin"
	mapnet "github.com/mapgw/mapgw/map"
)

func (g *Gateway) newAdmin() *http.Server { return admin.NewServer(g.Status, g.log) }

// Status takes a snapshot of every domain.
func (g *Gateway) Status(ctx context.Context) (admin.Status, error) {
	s := admin.Status{Name: g.Config().Name, Members: []string{g.Config().Name}}
	if c := g.cluster.Load(); c != nil {
		s.Members = nil
		for _, m := range c.Members() {
			s.Members = append(s.Members, m.Name)
		}
	}
	for _, d := range g.allDomains() {
		status, err := d.status(ctx, g.node)
		if err != nil {
			return admin.Status{}, fmt.Errorf("domain %s: %w", d.Name(), err)
		}
		s.Domains = append(s.Domains, status)
	}
	return s, nil
}

func (d *domain) status(ctx context.Context, node *mapnet.Node) (s admin.Domain, err error) {
	s.Uplink = admin.Uplink{State: admin.UplinkNone}
	if u := d.uplink.Load(); u != nil {
		s.Uplink = u.status()
	} else if d.server != "" {
		s.Uplink = admin.Uplink{State: admin.UplinkPerCall, Address: d.server}
	}
	if s.MCS, err = d.Status(ctx); err != nil {
		return s, err
	}
	s.MAP, err = node.Status(ctx, d.Domain)
	return s, err
}
