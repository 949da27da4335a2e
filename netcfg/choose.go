package netcfg

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const lookupTimeout = 2 * time.Second

// A Choice is the interface that multicast should use.
type Choice struct {
	Interface *net.Interface
	// Address is this host's on the interface, as peers would reach it. Of several
	// in one subnet it is the most lasting: not a privacy address, nor a further one
	// that may move to another host.
	Address netip.Addr
	// Why gives the reason in words, such as "it leads to 192.0.2.1".
	Why string
	// Provisional says that no peer decided, and that a peer's name did not resolve.
	// [Watch] does not report when it does, so choose again after a while.
	Provisional bool
}

// A lookup gives the addresses of a host name, or none.
type lookup func(ctx context.Context, host string) []netip.Addr

// Choose picks the interface for multicast. In order, that is the one named;
// the one that leads to a peer, a neighbour before a routed one; the one that
// holds a peer's address, if this host is itself listed; the default route's;
// and the only one that could be on a LAN. The last two are never a bridge for
// containers or a tunnel. A peer is HOST or HOST:PORT.
//
// An error means that the network is not ready or that the choice is
// ambiguous: call again after the next change that [Watch] reports.
func Choose(ctx context.Context, name string, peers []string) (Choice, error) {
	return choose(ctx, name, peers, lookUpHost)
}

func choose(ctx context.Context, name string, peers []string, find lookup) (Choice, error) {
	addrs, err := listAddresses()
	if err != nil {
		return Choice{}, err
	}
	if name != "" {
		literal, _ := resolve(ctx, peers, func(context.Context, string) []netip.Addr { return nil })
		return chooseNamed(addrs, name, literal)
	}
	found, unresolved := resolve(ctx, peers, find)
	if l, ok := leadOfPeers(found); ok {
		return l.follow(addrs)
	}
	c, err := chooseUnaided(addrs)
	if err == nil && len(peers) > 0 {
		c.Why += ", and no route leads to " + strings.Join(peers, " or ")
		c.Provisional = unresolved
	}
	return c, err
}

func chooseNamed(addrs addressList, name string, peers []netip.Addr) (Choice, error) {
	ifi, err := ByName(name)
	if err != nil {
		return Choice{}, err
	}
	const why = "it is named in the configuration"
	for _, peer := range peers {
		if r, err := routeTo(peer); err == nil && r.LinkIndex == ifi.Index && source(r).IsValid() {
			return lead{ifi, source(r), why}.follow(addrs)
		}
	}
	local, ok := addrs.main(ifi.Index)
	if !ok {
		return Choice{}, noAddress(ifi, addrs)
	}
	return Choice{Interface: ifi, Address: local, Why: why}, nil
}

// A lead is an interface that a peer points to, and the address by which it does.
type lead struct {
	ifi   *net.Interface
	local netip.Addr
	why   string
}

// follow makes a choice of a lead, with the address that will last.
func (l lead) follow(addrs addressList) (Choice, error) {
	local, ok := addrs.inPlaceOf(l.local, l.ifi.Index)
	if !ok {
		return Choice{}, noAddress(l.ifi, addrs)
	}
	return Choice{Interface: l.ifi, Address: local, Why: l.why}, nil
}

func noAddress(ifi *net.Interface, addrs addressList) error {
	for _, a := range addrs.on(ifi.Index).where(address.routable) {
		if a.pending() {
			return fmt.Errorf("interface %s has no address yet: duplicate address detection has not passed %s", ifi.Name, a.local)
		}
		if !a.usable() {
			return fmt.Errorf("interface %s has no address: another host has %s too", ifi.Name, a.local)
		}
	}
	own := addrs.on(ifi.Index)
	if len(own) > 0 && !slices.ContainsFunc(own, address.routable) {
		return fmt.Errorf("interface %s has no address but the link-local %s, which peers cannot be told to call", ifi.Name, own[0].local)
	}
	return fmt.Errorf("interface %s has no address", ifi.Name)
}

func leadOfPeers(peers []netip.Addr) (lead, bool) {
	var routed, own []lead
	for _, peer := range peers {
		r, err := routeTo(peer)
		if err != nil {
			continue
		}
		if r.Type == unix.RTN_LOCAL {
			if ifi, err := ByAddress(peer); err == nil {
				own = append(own, lead{ifi, peer, fmt.Sprintf("it holds the listed address %s", peer)})
			}
			continue
		}
		// An idle docker0 keeps its route, which may cover a real peer's address.
		link, ok := linkAt(r.LinkIndex)
		if !ok || !running(link) || !source(r).IsValid() {
			continue
		}
		l := lead{toInterface(link), source(r), fmt.Sprintf("it leads to %s", peer)}
		if r.Gw == nil && r.Via == nil {
			return l, true
		}
		routed = append(routed, l)
	}
	// Debian gives the host's own name the address 127.0.1.1, which says nothing
	// of the LAN. Only the usual loopback address means that the peers are here.
	own = slices.DeleteFunc(own, func(l lead) bool { return l.local == netip.AddrFrom4([4]byte{127, 0, 1, 1}) })
	if rest := slices.Concat(routed, own); len(rest) > 0 {
		return rest[0], true
	}
	return lead{}, false
}

func chooseUnaided(addrs addressList) (Choice, error) {
	links, err := listLinks()
	if err != nil {
		return Choice{}, err
	}
	var candidates []Choice
	var names []string
	for _, l := range links {
		if !onLAN(l) {
			continue
		}
		if local, ok := addrs.main(l.Index); ok {
			candidates = append(candidates, Choice{Interface: toInterface(l), Address: local, Why: "it is the only interface on a LAN"})
			names = append(names, l.Name)
		}
	}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		routes, err := listRoutes(family, func(r netlink.Route) bool { return toPrefix(r.Dst).Bits() == 0 })
		if err != nil {
			return Choice{}, err
		}
		for _, r := range routes {
			if i := slices.IndexFunc(candidates, func(c Choice) bool { return c.Interface.Index == r.LinkIndex }); i >= 0 {
				candidates[i].Why = "it has the default route"
				return candidates[i], nil
			}
		}
	}
	switch len(candidates) {
	case 0:
		return Choice{}, errors.New("no interface on a LAN is up with an address")
	case 1:
		return candidates[0], nil
	}
	slices.Sort(names)
	return Choice{}, fmt.Errorf("no peer or default route decides between %s; name one", strings.Join(names, " and "))
}

// The names that container runtimes, hypervisors and VPNs give their links. The
// kind of link does not tell: a server's LAN may be a bridge, a container's a veth.
var privateLinks = []string{
	"docker", "br-", "veth", "virbr", "vnet", "lxcbr", "lxdbr", "incusbr", "podman", "cni", "flannel", "cali",
	"cilium", "weave", "kube-", "vboxnet", "vmnet", "tun", "tap", "wg", "tailscale", "zt",
}

func private(l *netlink.LinkAttrs) bool {
	return slices.ContainsFunc(privateLinks, func(prefix string) bool { return strings.HasPrefix(l.Name, prefix) })
}

func onLAN(l *netlink.LinkAttrs) bool {
	return !private(l) && running(l) && l.Flags&(net.FlagLoopback|net.FlagPointToPoint) == 0
}

func running(l *netlink.LinkAttrs) bool {
	return l.RawFlags&unix.IFF_UP != 0 && l.RawFlags&unix.IFF_RUNNING != 0
}

// resolve leaves out the peers that have no address, and reports whether there are any.
func resolve(ctx context.Context, peers []string, find lookup) (addrs []netip.Addr, unresolved bool) {
	for _, host := range peers {
		if h, _, err := net.SplitHostPort(host); err == nil {
			host = h
		}
		if a, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
			addrs = append(addrs, a.Unmap())
			continue
		}
		found := find(ctx, host)
		unresolved = unresolved || len(found) == 0
		for _, a := range found {
			// Many hosts list their own name with a loopback address in /etc/hosts.
			// The peers reach this host at another address, so that one is ignored.
			if !a.IsLoopback() || strings.EqualFold(host, "localhost") {
				addrs = append(addrs, a.Unmap())
			}
		}
	}
	return addrs, unresolved
}

func lookUpHost(ctx context.Context, host string) []netip.Addr {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	found, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	return found
}

// routeTo asks the kernel how it would send to an address. It sends nothing.
func routeTo(to netip.Addr) (netlink.Route, error) {
	routes, err := netlink.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{Oif: to.Zone()})
	if err == nil && len(routes) == 0 {
		err = unix.ENETUNREACH
	}
	if err != nil {
		return netlink.Route{}, err
	}
	return routes[0], nil
}

func source(r netlink.Route) netip.Addr {
	a, _ := netip.AddrFromSlice(r.Src)
	return a.Unmap()
}
