package cluster

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// joining is the configuration of a gateway that is told of one address, and nothing else.
func joining(name, security string, address netip.Addr, further string) string {
	return fmt.Sprintf("name = %q\n%s\n[security]\n%s\n[cluster]\njoin = [%q]\n[[domain]]\nname = \"ops\"\n", name, further, security, address)
}

// newIPv6Site makes n gateways on an IPv6-only LAN, which all join the first, and starts none.
func newIPv6Site(t *testing.T, n int, further string) *rig.Site {
	site := rig.NewSite(t, nil)
	router := site.LAN.AddHost("router")
	router.AdvertisePrefix()
	security := keyFile(t, newKey(t, router))
	var first netip.Addr
	for i := range n {
		h := site.LAN.AddHost(fmt.Sprint("gw", i))
		h.Autoconfigure()
		if i == 0 {
			first = h.IPv6
		}
		site.Add(h, joining(h.Name, security, first, further))
	}
	return site
}

// awaitGossipAt waits until each gateway knows the members at just these addresses.
func awaitGossipAt(t *testing.T, gateways []*rig.Gateway, addresses ...netip.Addr) {
	t.Helper()
	for _, g := range gateways {
		lab.Eventually(t, fmt.Sprint(g.Name, " knows the members at ", addresses), func() bool {
			var st struct {
				Cluster []struct{ Address netip.AddrPort }
			}
			if g.StatusInto(&st) != nil || len(st.Cluster) != len(addresses) {
				return false
			}
			for i, member := range st.Cluster {
				if member.Address.Addr() != addresses[i] {
					return false
				}
			}
			return true
		})
	}
}

// expectOneCopy checks that a stream crosses the LAN once, by multicast.
func expectOneCopy(s *rig.Stream, receivers ...*rig.Gateway) {
	s.Trickle()
	s.Advance(300) // enough for a dead path to have been noticed
	s.AwaitPath(rig.Multicast, receivers...)
	s.ExpectCost(2*rig.MiB, 1)
}

func TestAnIPv6OnlyLANFormsAClusterAndMulticastsAcrossABounce(t *testing.T) {
	t.Parallel()
	multicastsAcrossABounce(t, "")
}

func multicastsAcrossABounce(t *testing.T, further string) {
	site := newIPv6Site(t, 3, further)
	all := site.Gateways
	// They start while their addresses are tentative, as at boot.
	top := form(t, site)
	awaitGossipAt(t, all, all[0].IPv6, all[1].IPv6, all[2].IPv6)
	sender := without(all, top)[0]
	s := site.Publish(sender.Host, rig.Bulk, receivers(t, rig.Bulk, all))
	expectOneCopy(s, without(all, sender)...)

	// The terminals stay attached, although a bounce replaces the privacy address.
	s.Trickle()
	before := sender.AwaitPrivacyAddress()
	sender.Down()
	sender.Up()
	if sender.AwaitPrivacyAddress() == before {
		t.Fatal("the bounce has left the privacy address as it was")
	}
	expectOneCopy(s, without(all, sender)...)
	s.Finish()

	fresh := stream(t, site, rig.Format{Size: rig.KiB, Channel: 8}, append([]*rig.Gateway{sender}, without(all, sender)...))
	fresh.Finish()
	awaitGossipAt(t, all, all[0].IPv6, all[1].IPv6, all[2].IPv6)
	for _, command := range []string{"probe", "doctor"} {
		if out, err := sender.Run(command); err != nil || strings.Contains(string(out), "239.192") {
			t.Errorf("%s gives %v:\n%s", command, err, out)
		}
	}
	for _, g := range all {
		if n := strings.Count(g.Process.Log(), "msg=gossiping"); n != 1 {
			t.Errorf("%s has begun to gossip %d times", g.Name, n)
		}
	}
}

func TestJoinMayListAnAddressThatMovesBetweenHosts(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	moving := netip.MustParsePrefix("198.18.0.200/24")
	for i := range 3 {
		h := site.LAN.AddHost(fmt.Sprint("gw", i))
		site.Add(h, joining(h.Name, insecure, moving.Addr(), ""))
	}
	first, second, late := site.Gateways[0], site.Gateways[1], site.Gateways[2]
	first.AddAddress(moving)
	first.Serve()
	late.Serve()
	awaitGossipAt(t, []*rig.Gateway{first, late}, first.IPv4, late.IPv4)

	// The second gateway takes the address before it has called anyone, and waits to be called.
	first.RemoveAddress(moving)
	second.AddAddress(moving)
	late.ForgetNeighbours()
	second.Serve()
	awaitGossipAt(t, site.Gateways, first.IPv4, second.IPv4, late.IPv4)
	awaitOneDomain(t, site.Gateways)
}
