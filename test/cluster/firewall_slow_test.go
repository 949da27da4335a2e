//go:build slow

package cluster

import (
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAServerAndGatewaysBehindAFirewallAreOneDomainAfterARestart(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	segment := site.LAN.AddSegment()
	site.LAN.AddRouter("router", "eth0", segment).Firewall(segment)
	public := site.LAN.AddHost("server")
	security := keyFile(t, newKey(t, public))
	server := site.Add(public, config(public.Name, security, public))
	for _, name := range []string{"east", "west"} {
		site.Add(site.LAN.AddHostOn(segment, name), config(name, security, public, "priority = 1"))
	}
	form(t, site)
	for _, g := range []*rig.Gateway{server, site.Gateways[1]} {
		g.Stop()
		g.Serve()
		if top := awaitOneDomain(t, site.Gateways); top != server {
			t.Errorf("%s is the top after a restart of %s", top.Name, g.Name)
		}
	}
}
