package gateway

import (
	"net"
	"net/netip"
	"slices"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	mapnet "github.com/mapgw/mapgw/map"
)

// sparePoolBits is the size of the least pool that can give up an address to beacons alone.
const sparePoolBits = 8

// beacons has the cluster's beacons travel as data would. It prefers the IP version of the
// gateway's address, in which the interface is sure to work.
func (g *Gateway) beacons() cluster.Beacons {
	m := &g.Config().Multicast
	chosen := g.choice.latest.Load()
	mayMulticast := m.Enabled && m.Proxy != mapnet.ProxyAlways
	if chosen == nil || chosen.err != nil || !mayMulticast || chosen.Interface.Flags&net.FlagLoopback != 0 {
		return cluster.Beacons{}
	}
	routable := slices.DeleteFunc(slices.Clone(chosen.addresses), netip.Addr.IsLinkLocalUnicast)
	for _, own := range slices.Concat([]netip.Addr{chosen.Address}, routable, chosen.addresses) {
		for _, pool := range m.Pools() {
			if pool.Addr().Is6() == own.Is6() {
				group := netip.AddrPortFrom(lastOf(pool), uint16(m.Port))
				return cluster.Beacons{Interface: chosen.Interface, Address: own, Group: group, TTL: m.TTL}
			}
		}
	}
	return cluster.Beacons{}
}

// keptForBeacons reports whether flows are to avoid a group address.
func (g *Gateway) keptForBeacons(group netip.Addr) bool {
	cfg := g.Config()
	return cfg.Cluster.Enabled && slices.ContainsFunc(cfg.Multicast.Pools(), func(pool netip.Prefix) bool {
		return group == lastOf(pool) && group.BitLen()-pool.Bits() >= sparePoolBits
	})
}

func lastOf(pool netip.Prefix) netip.Addr {
	octets := pool.Addr().AsSlice()
	for bit := pool.Bits(); bit < pool.Addr().BitLen(); bit++ {
		octets[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(octets) // the length is an address's
	return last
}
