//go:build long

package cluster

import (
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// Receivers must name the sender's address, so it matters that it is a usable one.
func TestSourceSpecificMulticastReturnsAfterABounce(t *testing.T) {
	t.Parallel()
	multicastsAcrossABounce(t, `multicast.groups = "ff35::/96"`)
}

// A link with no address for a moment must not be taken to have IPv4.
func TestAnIPv6OnlyLANMulticastsAfterEveryLinkHasBounced(t *testing.T) {
	t.Parallel()
	site := newIPv6Site(t, 2, `multicast.interface = "eth0"`)
	form(t, site)
	for _, g := range site.Gateways {
		g.Down()
		g.Process.AwaitLog("interface eth0 has no address")
	}
	for _, g := range site.Gateways {
		g.Up()
	}
	for _, g := range site.Gateways {
		g.AwaitPrivacyAddress()
	}
	awaitOneDomain(t, site.Gateways)
	s := stream(t, site, rig.Bulk, site.Gateways)
	expectOneCopy(s, site.Gateways[1])
	s.Finish()
}

func TestGatewaysMayAdvertiseAddressesOfDifferentIPVersions(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	first, second := site.LAN.AddHost("gw0"), site.LAN.AddHost("gw1")
	site.Add(first, joining(first.Name, insecure, first.IPv4, ""))
	site.Add(second, joining(second.Name, insecure, first.IPv6, ""))
	capture := first.Capture()
	form(t, site)
	awaitGossipAt(t, site.Gateways, first.IPv4, second.IPv6)
	lab.Eventually(t, "gossip's datagrams go in both versions", func() bool {
		sent := map[netip.Addr]bool{}
		for _, p := range capture.Packets() {
			if p.Protocol == syscall.IPPROTO_UDP && p.To.Port() == 1506 {
				sent[p.To.Addr()] = true
			}
		}
		return sent[first.IPv4] && sent[second.IPv6]
	})
	stream(t, site, rig.Bulk, site.Gateways).Finish()
}

func TestGatewaysThatAreGivenAnAddressEachShareAHostAndItsPorts(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("gw")
	second := netip.MustParseAddr("198.18.0.200")
	h.AddAddress(netip.PrefixFrom(second, 24))
	for i, address := range []netip.Addr{h.IPv4, second} {
		admin := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(1600+i))
		listen := fmt.Sprintf(`listen = {t123 = "", map = "%s:1504", admin = "%s"}`, address, admin)
		text := joining(fmt.Sprint("gw", i), insecure, h.IPv4, listen)
		if address == second {
			text = strings.Replace(text, "[cluster]", fmt.Sprintf("[cluster]\nbind = %q", address), 1)
		}
		g := site.Add(h, text)
		g.Admin = admin
		g.Serve()
	}
	awaitGossipAt(t, site.Gateways, h.IPv4, second)
}
