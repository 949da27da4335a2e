//go:build long

package cluster

import (
	"fmt"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestGatewaysBehindANATJoinAndAreMissed(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	segment := site.LAN.AddSegment()
	router := site.LAN.AddRouter("router", "eth0", segment)
	router.Hide(segment)
	public := site.LAN.AddHost("server")
	security := keyFile(t, newKey(t, public))
	server := site.Add(public, config(public.Name, security, public, "priority = 1"))
	for i := range 2 {
		h := site.LAN.AddHostOn(segment, fmt.Sprint("hidden", i))
		site.Add(h, config(h.Name, security, public))
	}
	form(t, site)
	server.Process.AwaitLog("as behind a NAT")
	for _, g := range []*rig.Gateway{server, site.Gateways[1]} {
		g.Kill()
		g.Serve()
		awaitMembers(3, site.Gateways)
		awaitOneDomain(t, site.Gateways)
	}
	router.ForgetTranslations()
	site.Gateways[2].Kill()
	awaitMembers(2, site.Gateways[:2])
	awaitOneDomain(t, site.Gateways[:2])
}
