package netcfg

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// ByName returns the interface with this name or alternative name, whether it
// is up or not. If there is none, the error lists those that exist.
func ByName(name string) (*net.Interface, error) {
	links, err := listLinks()
	if err != nil {
		return nil, err
	}
	var names []string
	for _, l := range links {
		if l.Name == name || slices.Contains(l.AltNames, name) {
			return toInterface(l), nil
		}
		names = append(names, l.Name)
	}
	slices.Sort(names)
	return nil, fmt.Errorf("no interface %q (have %s)", name, strings.Join(names, ", "))
}

// ByAddress returns the interface that has a local address, such as that of
// a connection. All of 127.0.0.0/8 belongs to the loopback interface. If several
// interfaces have the address, its zone decides, and one that is up is preferred.
func ByAddress(local netip.Addr) (*net.Interface, error) {
	addrs, err := listAddresses()
	if err != nil {
		return nil, err
	}
	want := local.Unmap().WithZone("")
	zone := local.Zone()
	var down *net.Interface
	var have []string
	for _, a := range addrs {
		have = append(have, fmt.Sprintf("%s on %s", a.local, a.link.Name))
		onLoopback := want.Is4() && want.IsLoopback() && a.link.Flags&net.FlagLoopback != 0
		hasAddress := a.local == want || onLoopback
		inZone := zone == "" || zone == a.link.Name || zone == strconv.Itoa(a.link.Index)
		if !hasAddress || !inZone {
			continue
		}
		if a.link.Flags&net.FlagUp != 0 {
			return toInterface(a.link), nil
		}
		down = toInterface(a.link)
	}
	if down != nil {
		return down, nil
	}
	if have == nil {
		have = []string{"none"}
	}
	return nil, fmt.Errorf("no interface has the address %s (have %s)", local, strings.Join(have, ", "))
}

// AttachedSubnets returns the subnets of the interfaces that are up, loopback
// and link-local ones included, sorted and without repeats. For a
// point-to-point address that is the peer's prefix.
func AttachedSubnets() ([]netip.Prefix, error) {
	addrs, err := listAddresses()
	if err != nil {
		return nil, err
	}
	var subnets []netip.Prefix
	for _, a := range addrs {
		if a.link.Flags&net.FlagUp != 0 {
			subnets = append(subnets, a.subnet)
		}
	}
	slices.SortFunc(subnets, netip.Prefix.Compare)
	return slices.Compact(subnets), nil
}

func toInterface(l *netlink.LinkAttrs) *net.Interface {
	return &net.Interface{Index: l.Index, MTU: l.MTU, Name: l.Name, HardwareAddr: l.HardwareAddr, Flags: l.Flags}
}

func listLinks() ([]*netlink.LinkAttrs, error) {
	links, err := dump(netlink.LinkList)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	attrs := make([]*netlink.LinkAttrs, len(links))
	for i, l := range links {
		attrs[i] = l.Attrs()
	}
	return attrs, nil
}

type address struct {
	link   *netlink.LinkAttrs
	local  netip.Addr
	subnet netip.Prefix
	usable bool // duplicate detection has passed it
}

func listAddresses() ([]address, error) {
	links, err := listLinks()
	if err != nil {
		return nil, err
	}
	list, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	var addrs []address
	for _, a := range list {
		i := slices.IndexFunc(links, func(l *netlink.LinkAttrs) bool { return l.Index == a.LinkIndex })
		if i < 0 || a.IPNet == nil {
			continue // its link appeared between the two dumps, or it is not IP
		}
		local := toPrefix(a.IPNet)
		subnet := local
		if a.Peer != nil {
			subnet = toPrefix(a.Peer)
		}
		if local.IsValid() && subnet.IsValid() && !local.Addr().IsMulticast() {
			usable := a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0
			addrs = append(addrs, address{link: links[i], local: local.Addr(), subnet: subnet.Masked(), usable: usable})
		}
	}
	return addrs, nil
}

// addressOn returns the first usable address of a link that suits.
func addressOn(addrs []address, index int, suits func(netip.Addr) bool) (address, bool) {
	for _, a := range addrs {
		if a.link.Index == index && a.usable && suits(a.local) {
			return a, true
		}
	}
	return address{}, false
}

func toPrefix(n *net.IPNet) netip.Prefix {
	addr, _ := netip.AddrFromSlice(n.IP)
	ones, _ := n.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), ones)
}

// dump repeats a listing that a concurrent change may have left incomplete.
func dump[T any](list func() ([]T, error)) ([]T, error) {
	const maxTries = 10
	for try := 1; ; try++ {
		items, err := list()
		if errors.Is(err, unix.EAFNOSUPPORT) {
			return nil, fmt.Errorf("netlink is not allowed; add AF_NETLINK to the unit's RestrictAddressFamilies: %w", err)
		}
		if !errors.Is(err, netlink.ErrDumpInterrupted) || try == maxTries {
			return items, err
		}
	}
}
