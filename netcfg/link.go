package netcfg

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// routeProtocol marks our routes, as "proto 125" in `ip route`. The kernel
// deletes only a route whose mark matches, so no one else's can be taken.
const routeProtocol = 125

func device(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}

// raise turns on the flags that are off.
func (j *journal) raise(ifi *net.Interface) error {
	for _, flag := range []struct {
		bit  net.Flags
		ours *bool
		set  func(netlink.Link) error
	}{
		{net.FlagMulticast, &j.Multicast, netlink.LinkSetMulticastOn},
		{net.FlagUp, &j.Up, netlink.LinkSetUp},
	} {
		if ifi.Flags&flag.bit != 0 {
			continue
		}
		was := *flag.ours
		*flag.ours = true
		err := j.save()
		if err == nil {
			err = flag.set(device(ifi.Index))
		}
		if err != nil {
			*flag.ours = was
			return errors.Join(fmt.Errorf("set %s %v: %w", ifi.Name, flag.bit, needs(err, "CAP_NET_ADMIN")), j.save())
		}
		ifi.Flags |= flag.bit
	}
	return nil
}

// route adds a route unless the host has one for the same prefix.
func (j *journal) route(ifi *net.Interface, pool netip.Prefix) (added bool, err error) {
	recorded := slices.Contains(j.Routes, pool)
	if !recorded {
		j.Routes = append(j.Routes, pool)
		err = j.save()
	}
	if err == nil {
		err = netlink.RouteAdd(poolRoute(ifi.Index, pool))
	}
	if err == nil {
		return true, nil
	}
	if errors.Is(err, unix.EEXIST) {
		err = nil
		if r, _ := routeTo(pool.Addr()); r.LinkIndex != ifi.Index {
			err = fmt.Errorf("the host already routes it by %s", linkName(r.LinkIndex))
		}
	}
	if !recorded {
		j.Routes = j.Routes[:len(j.Routes)-1]
		err = errors.Join(err, j.save())
	}
	if err != nil {
		return false, fmt.Errorf("route %s by %s: %w", pool, ifi.Name, needs(err, "CAP_NET_ADMIN"))
	}
	return false, nil
}

func poolRoute(index int, pool netip.Prefix) *netlink.Route {
	r := &netlink.Route{
		LinkIndex: index, Protocol: routeProtocol, Scope: netlink.SCOPE_LINK,
		Dst: &net.IPNet{IP: pool.Masked().Addr().AsSlice(), Mask: net.CIDRMask(pool.Bits(), pool.Addr().BitLen())},
	}
	if pool.Addr().Is6() {
		// The kernel's ff00::/8 is in the local table, which is searched first.
		r.Table = unix.RT_TABLE_LOCAL
		r.Scope = netlink.SCOPE_UNIVERSE
	}
	return r
}

// undo takes back the recorded changes that keep does not ask for. What cannot
// be undone stays in the record.
func (j *journal) undo(keep Plan) error {
	var errs []error
	undone := func(what string, err error) bool {
		if err == nil || errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENODEV) {
			return true // or gone already
		}
		errs = append(errs, fmt.Errorf("undo %s on %s: %w", what, linkName(j.Index), needs(err, "CAP_NET_ADMIN")))
		return false
	}
	j.Routes = slices.DeleteFunc(j.Routes, func(pool netip.Prefix) bool {
		return !slices.Contains(keep.Routes, pool) && undone("the route for "+pool.String(), netlink.RouteDel(poolRoute(j.Index, pool)))
	})
	if j.Up && !keep.LinkUp {
		j.Up = !undone("link up", netlink.LinkSetDown(device(j.Index)))
	}
	if j.Multicast && !keep.LinkUp {
		j.Multicast = !undone("multicast on", netlink.LinkSetMulticastOff(device(j.Index)))
	}
	return errors.Join(append(errs, j.save())...)
}

func linkName(index int) string {
	if l, ok := linkAt(index); ok {
		return l.Name
	}
	return fmt.Sprintf("interface %d", index)
}

// needs names the capability whose lack explains err.
func needs(err error, capability string) error {
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("%w; the process needs %s", err, capability)
	}
	return err
}
