//go:build long

package cluster

import (
	"fmt"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The gateways call each other over eth0, and multicast on eth1, which some lack at first. The
// stream would show a connection that was made anew as a loss, and a second island as a second copy.
func TestClusterGainsMulticastWhenItsInterfaceComes(t *testing.T) {
	for name, late := range map[string][]int{"at a leaf": {2}, "at the top": {0}, "everywhere": {0, 1, 2}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, nil)
			var hosts []*lab.Host
			for i := range 3 {
				hosts = append(hosts, site.LAN.AddHost(fmt.Sprint("gw", i)))
			}
			segment := site.LAN.AddSegment(hosts...)
			for _, i := range late {
				hosts[i].On(segment).Remove()
			}
			for i, h := range hosts {
				cluster := config(h.Name, insecure, hosts[0], fmt.Sprint("priority = ", -i), fmt.Sprintf(`bind = "%s"`, h.IPv4))
				site.Add(h, cluster+fmt.Sprintf("[multicast]\ninterface = %q\n", segment))
			}
			form(t, site)
			gateways := site.Gateways
			s := site.Publish(gateways[0].Host, rig.Bulk, receivers(t, rig.Bulk, gateways))
			s.Flood()
			s.Advance(100)
			// Only a connection in an island has flows.
			s.ExpectPath(rig.Unicast, gateways[2])

			for _, i := range late {
				hosts[i].On(segment).Create()
			}
			s.AwaitPath(rig.Multicast, gateways[1:]...)
			s.ExpectCost(2*rig.MiB, 1)
			s.Finish()
		})
	}
}
