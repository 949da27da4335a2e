package netcfg

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// maxDumps is how many interrupted listings are taken together for a whole one.
const maxDumps = 3

// dump makes a listing that holds up on a busy host. A change during a listing
// interrupts it, which may leave out an item that has not changed. Where changes never
// rest, dump gives all that any of a few tries has seen. An item's absence is then
// likely but not certain, so nothing may be undone because of it: ask for that item alone.
func dump[T any, K comparable](list func() ([]T, error), key func(T) K) ([]T, error) {
	var seen []T
	places := map[K]int{}
	for range maxDumps {
		items, err := list()
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			return items, explainNetlink(err)
		}
		for _, item := range items {
			if i, known := places[key(item)]; known {
				seen[i] = item
				continue
			}
			places[key(item)] = len(seen)
			seen = append(seen, item)
		}
	}
	return seen, nil
}

func explainNetlink(err error) error {
	if errors.Is(err, unix.EAFNOSUPPORT) {
		return fmt.Errorf("netlink is not allowed; add AF_NETLINK to the unit's RestrictAddressFamilies: %w", err)
	}
	return err
}

func listLinks() ([]*netlink.LinkAttrs, error) {
	links, err := dump(netlink.LinkList, func(l netlink.Link) int { return l.Attrs().Index })
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	attrs := make([]*netlink.LinkAttrs, len(links))
	for i, l := range links {
		attrs[i] = l.Attrs()
	}
	return attrs, nil
}

// listRoutes gives the routes of the main table that suit, the best for each prefix first.
// A router may have a million others, which are not kept.
func listRoutes(family int, suits func(netlink.Route) bool) ([]netlink.Route, error) {
	list := func() (found []netlink.Route, err error) {
		err = netlink.RouteListFilteredIter(family, &netlink.Route{}, 0, func(r netlink.Route) bool {
			if r.Dst != nil && suits(r) {
				found = append(found, r)
			}
			return true
		})
		return found, err
	}
	routes, err := dump(list, netlink.Route.String)
	if err != nil {
		return nil, fmt.Errorf("list routes: %w", err)
	}
	return routes, nil
}
