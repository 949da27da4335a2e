package netcfg

import (
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A route that is wider than these is a way to the world, and no subnet.
const widestSubnet4, widestSubnet6 = 8, 48

// AttachedSubnets returns the subnets of the interfaces that are up, loopback
// and link-local ones included, sorted and without repeats. For a
// point-to-point address that is the peer's prefix.
//
// An address may come without its subnet, as those of DHCPv6 do. So a route with no
// router, by a link that is no tunnel, counts too if it covers an address of that link or
// a router has advertised it.
func AttachedSubnets() ([]netip.Prefix, error) {
	links, err := listLinks()
	if err != nil {
		return nil, err
	}
	addrs, err := listAddresses()
	if err != nil {
		return nil, err
	}
	routes, err := listRoutes(netlink.FAMILY_ALL, direct)
	if err != nil {
		return nil, err
	}
	up := map[int]*netlink.LinkAttrs{}
	for _, l := range links {
		if l.Flags&net.FlagUp != 0 {
			up[l.Index] = l
		}
	}
	var subnets []netip.Prefix
	for _, a := range addrs {
		if up[a.index] != nil {
			subnets = append(subnets, a.subnet)
		}
	}
	for _, r := range routes {
		if l := up[r.LinkIndex]; l != nil && leadsToSubnet(r, l, addrs) {
			subnets = append(subnets, toPrefix(r.Dst))
		}
	}
	slices.SortFunc(subnets, netip.Prefix.Compare)
	return slices.Compact(subnets), nil
}

// direct reports whether a route leads to neighbours, with no router between.
func direct(r netlink.Route) bool {
	return r.Type == unix.RTN_UNICAST && r.Gw == nil && r.Via == nil && r.Encap == nil
}

func leadsToSubnet(r netlink.Route, l *netlink.LinkAttrs, addrs addressList) bool {
	to := toPrefix(r.Dst)
	widest := widestSubnet4
	if to.Addr().Is6() {
		widest = widestSubnet6
	}
	tunnel := l.RawFlags&(unix.IFF_POINTOPOINT|unix.IFF_NOARP) != 0
	if to.Bits() < widest || tunnel {
		return false
	}
	// The kernel marks the advertised prefixes as its own, and network managers mark them as such.
	advertised := to.Addr().Is6() && (r.Protocol == unix.RTPROT_KERNEL || r.Protocol == unix.RTPROT_RA)
	return advertised || slices.ContainsFunc(addrs, func(a address) bool { return a.index == l.Index && to.Contains(a.local) })
}
