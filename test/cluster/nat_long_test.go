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
	server := site.Add(public, config(public.Name, security, public))
	for i := range 2 {
		h := site.LAN.AddHostOn(segment, fmt.Sprint("hidden", i))
		site.Add(h, config(h.Name, security, public))
	}
	form(t, site)
	server.Process.AwaitLog("as behind a NAT")
	for _, g := range site.Gateways[1:] {
		g.Process.AwaitLog("cannot call this one")
	}
	// While the server is away, the other two make a tree that is larger and older than its own.
	for _, g := range []*rig.Gateway{server, site.Gateways[1]} {
		g.Kill()
		g.Serve()
		awaitMembers(3, site.Gateways)
		if top := awaitOneDomain(t, site.Gateways); top != server {
			t.Errorf("%s is the top after a restart of %s", top.Name, g.Name)
		}
	}
	router.ForgetTranslations()
	site.Gateways[2].Kill()
	awaitMembers(2, site.Gateways[:2])
	awaitOneDomain(t, site.Gateways[:2])
}

func TestAHiddenGatewayKeepsItsTerminalsWhileTheServerRestarts(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	segment := site.LAN.AddSegment()
	site.LAN.AddRouter("router", "eth0", segment).Hide(segment)
	public := site.LAN.AddHost("server")
	private := site.LAN.AddHostOn(segment, "hidden")
	security := keyFile(t, newKey(t, public))
	server := site.Add(public, config(public.Name, security, public))
	hidden := site.Add(private, config(private.Name, security, public))
	form(t, site)
	f := rig.Format{Size: 100}
	local := site.Publish(private, f, receivers(t, f, site.Gateways[1:]))
	local.Trickle()
	local.Advance(100)

	server.Kill()
	hidden.AwaitTop(true)
	local.Advance(100)
	server.Serve()
	awaitOneDomain(t, site.Gateways)
	local.Advance(100)
	local.Finish()

	hidden.Kill()
	hidden.Serve()
	awaitOneDomain(t, site.Gateways)
}
