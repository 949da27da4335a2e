package host

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/netcfg"
)

// The sender shares the LAN but not the subnet, and is in no one's configuration.
func TestDoctorNamesASenderThatRPFilterDiscards(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0})
	top, victim := site.Gateways[0], site.Gateways[1]
	top.AddAddress(netip.MustParsePrefix("198.19.0.1/24"))
	h := site.LAN.AddHost("sender")
	h.RemoveAddress(netip.PrefixFrom(h.IPv4, 24))
	h.AddAddress(netip.MustParsePrefix("198.19.0.3/24"))
	site.Join(h, rig.Config{Uplink: "map://198.19.0.1"})
	site.LAN.AddSegment(victim.Host)
	rig.Must(t, victim.Netlink().RouteAdd(&netlink.Route{Gw: net.IPv4(198, 18, 1, 254)}))
	victim.SetSysctl("net.ipv4.conf.eth0.rp_filter", "0")
	victim.SetSysctl("net.ipv4.conf.all.rp_filter", "1")
	if f := worst(examine(t, victim), "rp_filter"); f.Severity != netcfg.OK {
		t.Errorf("with no sender, doctor says %+v", f)
	}

	s := site.Stream(2, rig.Bulk)
	s.WarmUp(top)
	var f netcfg.Finding
	s.Await("doctor finds a fault", func() bool {
		f = worst(examine(t, victim), "rp_filter")
		return f.Severity == netcfg.Fault
	})
	if !strings.Contains(f.Summary, "from 198.19.0.3 on eth0") || f.Fix != "sysctl -w net/ipv4/conf/eth0/rp_filter=2" {
		t.Errorf("doctor says %+v", f)
	}

	// Its advice works.
	victim.SetSysctl("net.ipv4.conf.eth0.rp_filter", "2")
	s.AwaitPath(rig.Multicast, victim)
	s.Finish()
}
