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

const (
	// longestName is that of an alternative name, which may be longer than a name.
	longestName = 127
	// mostListed bounds the interfaces or addresses that an error lists.
	mostListed = 16
)

// An absentError is the kernel's word that an interface or address does not exist.
type absentError string

func (e absentError) Error() string { return string(e) }
func (absentError) Unwrap() error   { return unix.ENODEV }

// ByName returns the interface with this name or alternative name, whether it
// is up or not. If there is none, the error matches ENODEV and lists those that
// exist. Any other error says nothing of the interface.
func ByName(name string) (*net.Interface, error) {
	if name != "" && len(name) <= longestName && !strings.ContainsAny(name, "\x00:") {
		l, err := netlink.LinkByName(name)
		if err == nil {
			return toInterface(l.Attrs()), nil
		}
		if _, absent := errors.AsType[netlink.LinkNotFoundError](err); !absent {
			return nil, fmt.Errorf("look for the interface %q: %w", name, explainNetlink(err))
		}
	}
	have := describeEach(func(l *netlink.LinkAttrs) []string { return []string{l.Name} })
	return nil, absentError(fmt.Sprintf("no interface %q (have %s)", name, have))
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
	for _, a := range addrs {
		onLoopback := want.Is4() && want.IsLoopback() && a.index == loopbackIndex
		if a.local != want && !onLoopback {
			continue
		}
		l, ok := linkAt(a.index)
		if !ok {
			continue
		}
		if zone != "" && zone != l.Name && zone != strconv.Itoa(l.Index) {
			continue
		}
		if l.Flags&net.FlagUp != 0 {
			return toInterface(l), nil
		}
		down = toInterface(l)
	}
	if down != nil {
		return down, nil
	}
	have := describeEach(func(l *netlink.LinkAttrs) (items []string) {
		for _, a := range addrs.on(l.Index) {
			items = append(items, fmt.Sprintf("%s on %s", a.local, l.Name))
		}
		return items
	})
	return nil, fmt.Errorf("no interface has the address %s (have %s)", local, have)
}

// loopbackIndex is the same in every namespace.
const loopbackIndex = 1

// describeEach lists what the links have, for an error. Where that is much, it leaves
// out the links of containers first, so that their coming and going does not change the text.
func describeEach(describe func(*netlink.LinkAttrs) []string) string {
	links, err := listLinks()
	if err != nil {
		return "others that cannot be listed"
	}
	slices.SortFunc(links, func(a, b *netlink.LinkAttrs) int { return strings.Compare(a.Name, b.Name) })
	var all, public []string
	for _, l := range links {
		items := describe(l)
		all = append(all, items...)
		if !private(l) {
			public = append(public, items...)
		}
	}
	switch {
	case len(all) == 0:
		return "none"
	case len(all) <= mostListed:
		return strings.Join(all, ", ")
	}
	return strings.Join(public[:min(len(public), mostListed)], ", ") + " and more"
}

// linkAt asks for one link, which no change of another can disturb.
func linkAt(index int) (*netlink.LinkAttrs, bool) {
	l, err := netlink.LinkByIndex(index)
	if err != nil {
		return nil, false
	}
	return l.Attrs(), true
}

func toInterface(l *netlink.LinkAttrs) *net.Interface {
	return &net.Interface{Index: l.Index, MTU: l.MTU, Name: l.Name, HardwareAddr: l.HardwareAddr, Flags: l.Flags}
}
