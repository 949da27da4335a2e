package netcfg_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/netcfg"
)

func TestMain(m *testing.M) { lab.Main(m) }

// inHost runs f in a host with eth0 and eth1.
func inHost(t *testing.T, f func()) {
	lan := lab.New(t)
	h := lan.AddHost("a")
	lan.AddSegment(h)
	h.Do(f)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestByName(t *testing.T) {
	inHost(t, func() {
		want, err := net.InterfaceByName("eth1")
		must(t, err)
		got, err := netcfg.ByName("eth1")
		must(t, err)
		if fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("got %v, want %v", got, want)
		}
		_, err = netcfg.ByName("eth9")
		if err == nil || !strings.HasPrefix(err.Error(), `no interface "eth9" (have `) || !strings.Contains(err.Error(), "eth0, eth1") {
			t.Errorf("got %v", err)
		}
	})
}

func TestByAddress(t *testing.T) {
	inHost(t, func() {
		for addr, want := range map[string]string{
			"127.0.0.1": "lo", "127.9.9.9": "lo", "::1": "lo",
			"198.18.0.1": "eth0", "::ffff:198.18.1.1": "eth1", "2001:db8:1::1": "eth1",
			"fe80::1%eth0": "eth0", "fe80::1%eth1": "eth1",
		} {
			if got, err := netcfg.ByAddress(netip.MustParseAddr(addr)); err != nil || got.Name != want {
				t.Errorf("%s: got %v, %v; want %s", addr, got, err, want)
			}
		}
		for _, addr := range []netip.Addr{netip.MustParseAddr("198.18.0.2"), netip.IPv4Unspecified(), {}} {
			if _, err := netcfg.ByAddress(addr); err == nil || !strings.Contains(err.Error(), "198.18.0.1 on eth0") {
				t.Errorf("%s: got %v", addr, err)
			}
		}
	})
}

func TestAttachedSubnets(t *testing.T) {
	inHost(t, func() {
		expect := func(want string) {
			t.Helper()
			if got, err := netcfg.AttachedSubnets(); err != nil || fmt.Sprint(got) != want {
				t.Errorf("got %v, %v\nwant %s", got, err, want)
			}
		}
		eth1, err := netlink.LinkByName("eth1")
		must(t, err)
		must(t, netlink.AddrAdd(eth1, &netlink.Addr{
			IPNet: netlink.NewIPNet(net.IPv4(198, 19, 0, 1)),
			Peer:  netlink.NewIPNet(net.IPv4(198, 19, 0, 2)),
		}))
		expect("[127.0.0.0/8 198.18.0.0/24 198.18.1.0/24 198.19.0.2/32 ::1/128 2001:db8::/64 2001:db8:1::/64 fe80::/64]")
		must(t, netlink.LinkSetDown(eth1))
		expect("[127.0.0.0/8 198.18.0.0/24 ::1/128 2001:db8::/64 fe80::/64]")
	})
}

func TestWhichRoutesAreSubnets(t *testing.T) {
	inHost(t, func() {
		addAddress(t, "eth0", "2001:db8:7::1/128")
		addAddress(t, "eth0", "198.19.7.1/32")
		addAddress(t, "eth1", "198.19.8.1/32")
		must(t, netlink.LinkSetARPOff(link(t, "eth1"))) // as a tunnel has it
		for _, c := range []struct {
			why, to, by string
			route       netlink.Route
			want        bool
		}{
			{"it covers the address", "2001:db8:7::/64", "eth0", netlink.Route{}, true},
			{"it covers the address", "198.19.7.0/24", "eth0", netlink.Route{}, true},
			{"it is advertised", "2001:db8:8::/64", "eth0", netlink.Route{Protocol: unix.RTPROT_RA}, true},
			{"it covers no address", "2001:db8:9::/64", "eth0", netlink.Route{}, false},
			{"it has a router", "198.19.0.0/16", "eth0", netlink.Route{Gw: net.IPv4(198, 18, 0, 9)}, false},
			{"it is the default", "0.0.0.0/0", "eth0", netlink.Route{}, false},
			{"it is too wide", "128.0.0.0/1", "eth0", netlink.Route{}, false},
			{"it is too wide", "2000::/3", "eth0", netlink.Route{}, false},
			{"it is a tunnel's", "198.19.8.0/24", "eth1", netlink.Route{}, false},
		} {
			_, c.route.Dst, _ = net.ParseCIDR(c.to)
			c.route.LinkIndex = link(t, c.by).Attrs().Index
			must(t, netlink.RouteAdd(&c.route))
			subnets, err := netcfg.AttachedSubnets()
			must(t, err)
			if got := slices.Contains(subnets, netip.MustParsePrefix(c.to)); got != c.want {
				t.Errorf("%s counts: %t, though %s", c.to, got, c.why)
			}
		}
	})
}
