package host

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestWaitsForTheAddressToListenOn(t *testing.T) {
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("early")
	g := site.Add(h, `
listen = {t123 = "198.51.100.7:1503", map = "198.51.100.7:1504"}
security.insecure = true
`)
	g.Serve()
	code, body, err := g.Get("/healthz")
	rig.Must(t, err)
	if code != http.StatusServiceUnavailable || !bytes.Contains(body, []byte("listen.t123")) || !bytes.Contains(body, []byte("listen.map")) {
		t.Fatalf("/healthz is %d: %s", code, body)
	}

	h.AddAddress(netip.MustParsePrefix("198.51.100.7/24"))
	g.Await("health", func(rig.Status) bool {
		code, _, err := g.Get("/healthz")
		return err == nil && code == http.StatusOK
	})
	for _, address := range []string{"t123://198.51.100.7", "map://198.51.100.7"} {
		_, err := h.Output(rig.Command(t, "pub", "--channel", "7", "--insecure", "--connect", address))
		rig.Must(t, err)
	}
	g.Stop()
}

// DHCPv6 gives an address with no subnet, and a router's advertisement gives the route.
func TestAHostWithASingleAddressAdmitsItsNeighbours(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h, neighbour := site.LAN.AddHost("gw"), site.LAN.AddHost("neighbour")
	h.RemoveAddress(netip.PrefixFrom(h.IPv6, 64))
	h.AddAddress(netip.PrefixFrom(h.IPv6, 128))
	site.Join(h, rig.Config{})
	subnet := &net.IPNet{IP: net.ParseIP("2001:db8::"), Mask: net.CIDRMask(64, 128)}
	rig.Must(t, h.Netlink().RouteAdd(&netlink.Route{Dst: subnet, LinkIndex: h.Interface("eth0").Index}))
	_, err := neighbour.Output(rig.Command(t, "pub", "--channel", "7", "--connect", fmt.Sprintf("t123://[%s]", h.IPv6)))
	rig.Must(t, err)
}
