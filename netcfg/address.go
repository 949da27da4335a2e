package netcfg

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Addresses returns the addresses that an interface can use now, without zones. One
// that duplicate address detection has not passed yet is left out.
func Addresses(ifi *net.Interface) ([]netip.Addr, error) {
	addrs, err := listAddresses()
	if err != nil {
		return nil, err
	}
	var usable []netip.Addr
	for _, a := range addrs.on(ifi.Index) {
		if a.usable() {
			usable = append(usable, a.local)
		}
	}
	return usable, nil
}

// IPv6Only reports whether an interface has no IPv4 address, and an IPv6 one that is
// not link-local.
func IPv6Only(ifi *net.Interface) (bool, error) {
	addrs, err := listAddresses()
	own := addrs.on(ifi.Index).where(address.routable)
	return len(own) > 0 && !slices.ContainsFunc(own, func(a address) bool { return a.local.Is4() }), err
}

// Source returns the address from which to make a long-lived connection to a peer. It is
// the kernel's choice, or a more lasting one in the same subnet, as for [Choice].
func Source(peer netip.Addr) (netip.Addr, error) {
	r, err := routeTo(peer)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("find the route to %s: %w", peer, err)
	}
	addrs, err := listAddresses()
	if err != nil {
		return netip.Addr{}, err
	}
	local, ok := addrs.inPlaceOf(source(r), r.LinkIndex)
	if !ok {
		return netip.Addr{}, fmt.Errorf("no address is ready for a connection to %s", peer)
	}
	return local, nil
}

// An address is one that a link has.
type address struct {
	index  int // of the link
	local  netip.Addr
	subnet netip.Prefix
	flags  int // IFA_F_*
}

// usable reports whether duplicate address detection has passed the address.
func (a address) usable() bool { return a.flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 }

// pending reports whether duplicate address detection is still at work on the address.
func (a address) pending() bool { return !a.usable() && a.flags&unix.IFA_F_DADFAILED == 0 }

// routable reports whether the address means anything to a peer without a zone.
func (a address) routable() bool { return a.local.Is4() || !a.local.IsLinkLocalUnicast() }

// A permanence says how likely an address is to stay with its host. The least is best.
type permanence int

const (
	// fixed is set by hand. An IPv4 subnet's first address counts too, leased or not.
	fixed permanence = iota
	// renewed comes from a router's prefix, and comes again after a bounce.
	renewed
	// additional is what a service that moves between hosts looks like: a further
	// address in an IPv4 subnet, or one with no subnet of its own.
	additional
	// deprecated is on its way out, or marked as no source for calls.
	deprecated
	// temporary is a privacy address (RFC 8981), which is replaced daily and at each bounce.
	temporary
)

func (a address) permanence() permanence {
	// IFA_F_SECONDARY and IFA_F_TEMPORARY are one bit, with a meaning for each IP version.
	switch {
	case a.local.Is6() && a.flags&unix.IFA_F_TEMPORARY != 0:
		return temporary
	case a.flags&unix.IFA_F_DEPRECATED != 0:
		return deprecated
	case a.flags&unix.IFA_F_SECONDARY != 0, a.subnet == netip.PrefixFrom(a.local, a.local.BitLen()):
		return additional
	case a.local.Is6() && a.flags&unix.IFA_F_PERMANENT == 0:
		return renewed
	}
	return fixed
}

// An addressList has each link's addresses of an IP version and scope from the oldest to the newest.
type addressList []address

func listAddresses() (addressList, error) {
	type key struct {
		index int
		text  string
	}
	list, err := dump(
		func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) },
		func(a netlink.Addr) key { return key{a.LinkIndex, a.IPNet.String()} })
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	var ipv4, ipv6 addressList
	for _, entry := range list {
		a, ok := toAddress(entry)
		switch {
		case !ok:
		case a.local.Is4():
			ipv4 = append(ipv4, a)
		default:
			ipv6 = append(ipv6, a)
		}
	}
	slices.Reverse(ipv6) // the kernel puts a new one first
	return slices.Concat(ipv4, ipv6), nil
}

func toAddress(a netlink.Addr) (address, bool) {
	if a.IPNet == nil {
		return address{}, false // it is not IP
	}
	local := toPrefix(a.IPNet)
	subnet := local
	if a.Peer != nil {
		subnet = toPrefix(a.Peer)
	}
	ok := local.IsValid() && subnet.IsValid() && !local.Addr().IsMulticast()
	return address{index: a.LinkIndex, local: local.Addr(), subnet: subnet.Masked(), flags: a.Flags}, ok
}

func toPrefix(n *net.IPNet) netip.Prefix {
	addr, _ := netip.AddrFromSlice(n.IP)
	ones, _ := n.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), ones)
}

func (l addressList) where(suits func(address) bool) (found addressList) {
	for _, a := range l {
		if suits(a) {
			found = append(found, a)
		}
	}
	return found
}

func (l addressList) on(index int) addressList {
	return l.where(func(a address) bool { return a.index == index })
}

// firstUsable returns the oldest usable address that suits.
func (l addressList) firstUsable(suits func(netip.Addr) bool) (address, bool) {
	for _, a := range l {
		if a.usable() && suits(a.local) {
			return a, true
		}
	}
	return address{}, false
}

// mostLasting returns the usable address that is likeliest to stay. It returns none
// in place of a temporary address if a better one is about to be usable.
func (l addressList) mostLasting() (netip.Addr, bool) {
	usable := l.where(address.usable)
	if len(usable) == 0 {
		return netip.Addr{}, false
	}
	best := slices.MinFunc(usable, func(a, b address) int { return cmp.Compare(a.permanence(), b.permanence()) })
	betterComing := slices.ContainsFunc(l, func(a address) bool { return a.pending() && a.permanence() < temporary })
	if best.permanence() == temporary && betterComing {
		return netip.Addr{}, false
	}
	return best.local, true
}

// inPlaceOf returns the address to use on a link for which the kernel, or the user, has
// given one. It returns none while the link is not ready.
func (l addressList) inPlaceOf(given netip.Addr, index int) (netip.Addr, bool) {
	if index == loopbackIndex {
		return given, given.IsValid()
	}
	own := l.on(index).where(func(a address) bool { return a.routable() && a.local.Is4() == given.Is4() })
	isGiven := func(a address) bool { return a.local == given }
	if i := slices.IndexFunc(own, isGiven); i >= 0 {
		// Peers reach the addresses of one subnet alike.
		return own.where(func(a address) bool { return a.subnet.Contains(given) || own[i].subnet.Contains(a.local) }).mostLasting()
	}
	// While a link's addresses are tentative, the kernel makes do with any other.
	makeshift := given.IsLoopback() || given.IsLinkLocalUnicast() || slices.ContainsFunc(own, address.pending)
	if makeshift && len(own) > 0 {
		return own.mostLasting()
	}
	// Some hosts keep their address on another link, and some links have only a link-local one.
	return given, !given.IsLoopback() && slices.ContainsFunc(l, isGiven)
}

// main returns a link's address when no peer decides. It prefers IPv4.
func (l addressList) main(index int) (netip.Addr, bool) {
	if a, ok := l.on(index).firstUsable(netip.Addr.Is4); ok {
		return l.inPlaceOf(a.local, index)
	}
	return l.on(index).where(address.routable).mostLasting()
}
