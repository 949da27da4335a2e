package cluster

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A loneDomain is a gateway with a domain of its own, which streams to a MAP node.
type loneDomain struct {
	*rig.Gateway
	t      *testing.T
	site   *rig.Site
	node   *lab.Host
	stream *rig.Stream
}

func newLoneDomain(t *testing.T, site *rig.Site, name, pool string) *loneDomain {
	c := &loneDomain{t: t, site: site, Gateway: site.Add(site.LAN.AddHost(name), ""), node: site.LAN.AddHost(name + "-node")}
	c.Configure(fmt.Sprintf(`name = %[1]q
multicast.groups = %[2]q
security.insecure = true
cluster.join = ["%[3]s"]
[[domain]]
name = %[1]q
`, name, pool, site.Gateways[0].IPv4))
	return c
}

func (c *loneDomain) start() {
	c.Serve()
	r := rig.StartReceiver(c.t, c.node, rig.Bulk, "--connect", fmt.Sprint("map://", c.IPv4), "--insecure")
	c.stream = c.site.Publish(c.Host, rig.Bulk, []*rig.Receiver{r})
	c.stream.Trickle()
	c.stream.Await("there is a group", func() bool { return c.group().IsValid() })
}

// group is not valid unless there is exactly one.
func (c *loneDomain) group() netip.Addr {
	var st struct {
		Domains []struct {
			Groups []struct{ Address netip.AddrPort }
		}
	}
	rig.Must(c.t, c.StatusInto(&st))
	if groups := st.Domains[0].Groups; len(groups) == 1 {
		return groups[0].Address.Addr()
	}
	return netip.Addr{}
}

func TestAGroupAddressClaimedTwiceIsGivenUpWithNoLoss(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	older := newLoneDomain(t, site, "older", "239.192.0.2/32")
	younger := newLoneDomain(t, site, "younger", "239.192.0.2/31")
	site.LAN.Partition(younger.Host, younger.node)
	older.start()
	contested := older.group()
	// Each start has an even chance.
	for younger.start(); younger.group() != contested; younger.start() {
		younger.stream.Finish()
		younger.Stop()
	}

	site.LAN.Rejoin()
	younger.stream.Await("the younger has moved", func() bool { return younger.group() == contested.Next() })
	if got := older.group(); got != contested {
		t.Errorf("the older has moved to %v", got)
	}
	for _, c := range []*loneDomain{older, younger} {
		c.stream.Advance(100)
		c.stream.Finish()
	}
}
