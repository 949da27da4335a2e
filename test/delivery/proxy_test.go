package delivery

import (
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// awaitProxy waits until the gateways get the stream by multicast, from the proxy or not.
func awaitProxy(s *rig.Stream, proxy bool, gateways ...*rig.Gateway) {
	for _, g := range gateways {
		s.Await(g.Name+map[bool]string{true: " hears the proxy", false: " hears the sender"}[proxy], func() bool {
			return slices.ContainsFunc(g.Flows(), func(f rig.Flow) bool { return f.Proxy == proxy && f.Path == rig.Multicast })
		})
	}
}

func TestALeafThatCannotSendMulticastGoesByProxyAndReturns(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, star)
	sender, others := site.Gateways[lastLeaf], site.Except(top, lastLeaf)
	s := site.Stream(lastLeaf, rig.Bulk)
	s.WarmUp(site.Except(lastLeaf)...)

	sender.DropSentMulticast()
	awaitProxy(s, true, others...)
	s.ExpectCost(2*rig.MiB, 2)

	s.Trickle()
	sender.Heal()
	awaitProxy(s, false, others...)
	s.Await("nothing goes by proxy any more", func() bool { return s.Cost(rig.MiB/2) <= rig.CostLimit })
	s.ExpectCost(2*rig.MiB, 1)
	s.Finish()
}

func TestProxyAlwaysKeepsALeafFromSendingMulticast(t *testing.T) {
	t.Parallel()
	site := rig.NewSiteWith(t, star, rig.Config{Multicast: `proxy = "always"`})
	sender := site.Gateways[lastLeaf]
	sender.DropSentMulticast()
	s := site.Stream(lastLeaf, rig.Bulk)
	s.Trickle()
	awaitProxy(s, true, site.Except(top, lastLeaf)...)
	s.ExpectCost(2*rig.MiB, 2)
	s.Finish()
	if n := sender.Dropped(); n > 0 {
		t.Errorf("the leaf sent %d datagrams to groups", n)
	}
}
