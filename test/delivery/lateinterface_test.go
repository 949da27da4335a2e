package delivery

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The gateways call each other over eth0, and multicast on eth1, which one of them cannot
// use at first. The stream would show a connection that was made anew as a loss.
func TestGatewayGainsMulticastWhenItsInterfaceBecomesUsable(t *testing.T) {
	const sender = 1
	ipv4 := func(k *lab.Link) netip.Prefix { return netip.PrefixFrom(k.IPv4, 24) }
	for _, c := range []struct {
		name        string
		late        int
		spoil, mend func(*lab.Link)
	}{
		{"missing at a leaf", leaf, (*lab.Link).Remove, (*lab.Link).Create},
		{"too small at the top", top, func(k *lab.Link) { k.SetMTU(150) }, func(k *lab.Link) { k.SetMTU(lab.MTU) }},
		{"no IPv4 address", leaf, func(k *lab.Link) { k.RemoveAddress(ipv4(k)) }, func(k *lab.Link) { k.AddAddress(ipv4(k)) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, nil)
			var hosts []*lab.Host
			for i := range 3 {
				hosts = append(hosts, site.LAN.AddHost(fmt.Sprint("gw", i)))
			}
			segment := site.LAN.AddSegment(hosts...)
			link := hosts[c.late].On(segment)
			c.spoil(link)
			config := rig.Config{Interface: fmt.Sprintf("interface = %q", segment)}
			for _, h := range hosts {
				site.Join(h, config)
				config.Uplink = fmt.Sprint("map://", hosts[top].IPv4)
			}
			s := site.Stream(sender, rig.Bulk)
			s.Flood()
			s.Advance(100)
			if site.Gateways[leaf].Path(rig.Channel) == rig.Multicast {
				t.Fatal("on multicast with no usable interface")
			}

			c.mend(link)
			s.AwaitPath(rig.Multicast, site.Except(sender)...)
			s.ExpectCost(2*rig.MiB, 1)
			s.Finish()
		})
	}
}
