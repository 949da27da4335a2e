package netcfg_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/netcfg"
)

func link(t *testing.T, name string) netlink.Link {
	t.Helper()
	l, err := netlink.LinkByName(name)
	must(t, err)
	return l
}

func addAddress(t *testing.T, name, prefix string) {
	t.Helper()
	addr, err := netlink.ParseAddr(prefix)
	must(t, err)
	must(t, netlink.AddrAdd(link(t, name), addr))
}

func addVeth(t *testing.T, name, peer string) {
	t.Helper()
	attrs := netlink.NewLinkAttrs()
	attrs.Name = name
	veth := netlink.NewVeth(attrs)
	veth.PeerName = peer
	must(t, netlink.LinkAdd(veth))
	must(t, netlink.LinkSetUp(link(t, peer)))
}

func TestChoose(t *testing.T) {
	inHost(t, func() {
		expect := func(want, name string, peers ...string) {
			t.Helper()
			c, err := netcfg.Choose(t.Context(), name, peers)
			got := fmt.Sprint(err)
			if err == nil {
				got = fmt.Sprintf("%s %s: %s", c.Interface.Name, c.Address, c.Why)
			}
			if !strings.HasPrefix(got, want) {
				t.Errorf("%q, %q: got %q, want %q", name, peers, got, want)
			}
		}
		addVeth(t, "docker0", "veth1")
		addAddress(t, "docker0", "198.19.0.1/16")
		must(t, netlink.LinkSetUp(link(t, "docker0")))
		lab.Eventually(t, "docker0 is up", func() bool { return netcfg.Usable("docker0") == nil })

		expect("docker0 198.19.0.1: it is named", "docker0", "198.18.0.9")
		expect("eth1 2001:db8:1::1: it is named", "eth1", "[2001:db8:1::9]:1504")
		expect(`no interface "eth9"`, "eth9")
		expect("interface veth1 has no address", "veth1")
		addAddress(t, "veth1", "fe80::9/64")
		expect("interface veth1 has no address but the link-local fe80::", "veth1")
		expect("eth1 198.18.1.1: it leads to 198.18.1.9", "", "192.0.2.1", "198.18.0.1", "198.18.1.9:1506")
		expect("eth0 2001:db8::1: it leads to", "", "2001:db8::9")
		expect("eth1 198.18.1.1: it holds", "", "127.0.1.1", "198.18.1.1")
		expect("lo 127.0.0.1: it holds", "", "127.0.0.1:1504")
		expect("no peer or default route decides between eth0 and eth1", "")

		byDocker := &netlink.Route{Gw: net.IPv4(198, 19, 0, 9), Priority: 1}
		must(t, netlink.RouteAdd(byDocker))
		must(t, netlink.RouteAdd(&netlink.Route{Gw: net.IPv4(198, 18, 1, 9), Priority: 2}))
		expect("eth1 198.18.1.1: it has the default route", "")
		must(t, netlink.RouteDel(byDocker))
		expect("eth0 198.18.0.1: it leads to 198.18.0.9", "", "192.0.2.1", "198.18.0.9")

		must(t, netlink.LinkDel(link(t, "eth1")))
		expect("eth0 198.18.0.1: it is the only interface on a LAN, and no route leads to 192.0.2.1", "", "192.0.2.1")
		must(t, netlink.LinkSetDown(link(t, "eth0")))
		expect("no interface on a LAN", "")
	})
}

func TestChooseByName(t *testing.T) {
	loopback := []netip.Addr{netip.IPv6Loopback(), netip.MustParseAddr("::ffff:127.0.0.1")}
	hosts := map[string][]netip.Addr{"localhost": loopback, "self": loopback, "peer": {netip.MustParseAddr("198.18.1.9")}}
	inHost(t, func() {
		must(t, netlink.RouteAdd(&netlink.Route{Gw: net.IPv4(198, 18, 0, 9)}))
		for _, c := range []struct {
			peers       []string
			want        string
			provisional bool
		}{
			{[]string{"localhost:1506"}, "lo", false},
			{[]string{"self"}, "eth0", false},
			{[]string{"self", "unknown"}, "eth0", true},
			{[]string{"self", "unknown", "peer"}, "eth1", false},
		} {
			got, err := netcfg.ChooseAmong(t.Context(), hosts, c.peers...)
			must(t, err)
			if got.Interface.Name != c.want || got.Provisional != c.provisional {
				t.Errorf("%q: got %s, provisional %t; want %s, %t", c.peers, got.Interface.Name, got.Provisional, c.want, c.provisional)
			}
		}
	})
}
