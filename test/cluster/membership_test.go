package cluster

import (
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAGatewayJoinsOnceItHasAnInterfaceAndAgainAtANewAddress(t *testing.T) {
	site := newSite(t, 2, false)
	form(t, site)
	h := site.LAN.AddHost("late")
	h.Remove()
	late := site.Add(h, config(h.Name, insecure, site.Gateways[0].Host))
	late.Serve()
	late.Process.AwaitLog("waiting for an address")

	h.Create()
	late.AwaitTop(false)
	awaitMembers(3, site.Gateways)

	h.RemoveAddress(netip.PrefixFrom(h.IPv4, 24))
	h.AddAddress(netip.MustParsePrefix("198.18.0.99/24"))
	site.Gateways[0].Process.AwaitLog("198.18.0.99:1506")
	// The connection from the old address ends by its silence.
	late.Process.AwaitLog("the repair is over")
	awaitOneDomain(t, site.Gateways)
	stream(t, site, rig.Bulk, site.Gateways).Finish()
	awaitMembers(3, site.Gateways)
}

func TestAWrongKeyIsNamed(t *testing.T) {
	site := newSite(t, 1, true)
	first := form(t, site)
	h := site.LAN.AddHost("stranger")
	stranger := site.Add(h, config(h.Name, keyFile(t, newKey(t, h)), first.Host))
	stranger.Serve()
	for _, g := range site.Gateways {
		g.Process.AwaitLog("has a different key")
	}
	awaitMembers(1, site.Gateways)
}
