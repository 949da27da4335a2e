package netcfg_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/netcfg"
)

var pool4, pool6 = netip.MustParsePrefix("239.192.0.0/16"), netip.MustParsePrefix("ff15::/96")

func TestCheck(t *testing.T) {
	peer := netlink.NewIPNet(net.IPv4(198, 18, 0, 9))
	detour := func(t *testing.T, h *lab.Host, mode string) {
		h.SetSysctl("net.ipv4.conf.all.rp_filter", mode)
		must(t, netlink.RouteAdd(&netlink.Route{Dst: peer, LinkIndex: link(t, "eth1").Attrs().Index}))
	}
	for name, c := range map[string]struct {
		spoil func(*testing.T, *lab.Host, *netcfg.Needs)
		want  string // the findings that are not in order
	}{
		"sound":   {func(*testing.T, *lab.Host, *netcfg.Needs) {}, ""},
		"missing": {func(_ *testing.T, _ *lab.Host, n *netcfg.Needs) { n.Interface = "eth9" }, "fault interface: ip -brief link"},
		"down":    {func(_ *testing.T, h *lab.Host, _ *netcfg.Needs) { h.Down() }, "fault interface: ip link set dev eth0 up"},
		"no carrier": {func(t *testing.T, h *lab.Host, _ *netcfg.Needs) {
			h.Unplug()
			lab.Eventually(t, "the carrier goes", func() bool { return netcfg.Usable("eth0") != nil })
		}, "fault interface: ethtool eth0"},
		"multicast off": {func(t *testing.T, _ *lab.Host, _ *netcfg.Needs) {
			must(t, netlink.LinkSetMulticastOff(link(t, "eth0")))
		}, "fault interface: ip link set dev eth0 multicast on"},
		"no address": {func(_ *testing.T, h *lab.Host, _ *netcfg.Needs) {
			h.RemoveAddress(netip.PrefixFrom(h.IPv4, 24))
		}, "fault interface: ip address add ADDRESS/LENGTH dev eth0"},
		"MTU below IPv6's": {func(_ *testing.T, h *lab.Host, n *netcfg.Needs) {
			h.SetMTU(1200)
			n.Pools = append(n.Pools, pool6)
		}, "fault mtu: ip link set dev eth0 mtu 1500"},
		"narrow path": {func(t *testing.T, _ *lab.Host, _ *netcfg.Needs) {
			must(t, netlink.RouteAdd(&netlink.Route{Dst: peer, LinkIndex: link(t, "eth0").Attrs().Index, MTU: 1300}))
		}, "warning mtu: ip link set dev eth0 mtu 1300"},
		"strict and direct": {func(_ *testing.T, h *lab.Host, _ *netcfg.Needs) { h.SetSysctl("net.ipv4.conf.all.rp_filter", "1") }, ""},
		"strict with a detour": {func(t *testing.T, h *lab.Host, _ *netcfg.Needs) { detour(t, h, "1") },
			"warning route: ip route get 198.18.0.9; fault rp_filter: sysctl -w net/ipv4/conf/eth0/rp_filter=2"},
		"strict with a detour to a neighbour that is no peer": {func(t *testing.T, h *lab.Host, n *netcfg.Needs) {
			detour(t, h, "1")
			n.Peers = nil
		}, "fault rp_filter: sysctl -w net/ipv4/conf/eth0/rp_filter=2"},
		"loose with a detour": {func(t *testing.T, h *lab.Host, _ *netcfg.Needs) { detour(t, h, "2") }, "warning route: ip route get 198.18.0.9"},
		"no memberships": {func(_ *testing.T, h *lab.Host, _ *netcfg.Needs) {
			h.SetSysctl("net.ipv4.igmp_max_memberships", "0")
		}, "fault igmp_max_memberships: sysctl -w net.ipv4.igmp_max_memberships=20"},
		"small buffer": {func(_ *testing.T, _ *lab.Host, n *netcfg.Needs) { n.ReceiveBuffer = 1 << 30 },
			"warning rmem_max: sysctl -w net.core.rmem_max=1073741824"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lan := lab.New(t)
			h := lan.AddHost("a")
			lan.AddSegment(h)
			// A new namespace inherits the machine's settings.
			h.SetSysctl("net.ipv4.conf.all.rp_filter", "0")
			h.SetSysctl("net.ipv4.conf.eth0.rp_filter", "0")
			h.Do(func() {
				needs := netcfg.Needs{Interface: "eth0", Pools: []netip.Prefix{pool4}, Peers: []string{"198.18.0.9"}, ReceiveBuffer: 4096}
				c.spoil(t, h, &needs)
				var got []string
				for _, f := range netcfg.Check(t.Context(), needs) {
					if f.Severity != netcfg.OK {
						got = append(got, string(f.Severity)+" "+f.Check+": "+f.Fix)
					}
					if f.Summary == "" || (f.Severity != netcfg.OK && f.Cause == "") {
						t.Errorf("unexplained: %+v", f)
					}
				}
				if got := strings.Join(got, "; "); got != c.want {
					t.Errorf("got  %s\nwant %s", got, c.want)
				}
			})
		})
	}
}
