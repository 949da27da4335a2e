package mapnet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

// ErrNoGroup is matched by the error for a request about a channel that has no group.
var ErrNoGroup = island.ErrNoGroup

// RemoveGroup moves a channel's data to unicast, and then removes its group (A.8.6).
// Later traffic gets a new one. Like DisableGroup and EnableGroup, it works at the node
// that allocated the group, loses nothing, and returns without waiting for the others.
func (n *Node) RemoveGroup(ctx context.Context, d *mcs.Domain, c mcs.ChannelID) error {
	return act(ctx, d, c, island.Remove)
}

// DisableGroup keeps a channel's data on unicast, until EnableGroup or until the group
// is removed for being idle.
func (n *Node) DisableGroup(ctx context.Context, d *mcs.Domain, c mcs.ChannelID) error {
	return act(ctx, d, c, island.Disable)
}

// EnableGroup undoes DisableGroup.
func (n *Node) EnableGroup(ctx context.Context, d *mcs.Domain, c mcs.ChannelID) error {
	return act(ctx, d, c, island.Enable)
}

func act(ctx context.Context, d *mcs.Domain, c mcs.ChannelID, a island.Action) error {
	owner := (*engine.Domain)(d)
	result := ErrNoGroup
	err := owner.Do(ctx, func(now time.Time) {
		for _, nw := range layerOf(owner).islands {
			if err := nw.island.Act(now, mcspdu.ChannelID(c), a); result != nil && !errors.Is(err, ErrNoGroup) {
				result = err
			}
		}
	})
	if err == nil && result != nil {
		err = fmt.Errorf("channel %d: %w", c, result)
	}
	return err
}

// Addresses returns the group addresses that this node has allocated, in order.
func (n *Node) Addresses() []netip.Addr {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.SortedFunc(maps.Keys(n.allocated), netip.Addr.Compare)
}

// Vacate removes this node's groups at an address, as RemoveGroup does, when someone
// else turns out to have it too. Config.Taken should report it from then on.
func (n *Node) Vacate(ctx context.Context, addr netip.Addr) error {
	for _, nw := range n.allNetworks() {
		err := nw.layer.domain.Do(ctx, func(now time.Time) { nw.vacate(now, addr) })
		if err != nil && !errors.Is(err, engine.ErrClosed) {
			return err
		}
	}
	return nil
}

// probePool returns the preferred pool, unless all the domain's interfaces are IPv6-only.
func (n *Node) probePool(ctx context.Context, d *engine.Domain) netip.Prefix {
	var names []string
	_ = d.Do(ctx, func(time.Time) { names = layerOf(d).interfaces() }) // If it has stopped, the probe will say so.
	var interfaces []*net.Interface
	for _, name := range names {
		if ifi, err := netcfg.ByName(name); err == nil && ifi.Flags&net.FlagLoopback == 0 {
			interfaces = append(interfaces, ifi)
		}
	}
	hasIPv4 := func(ifi *net.Interface) bool { return hasIPVersion(ifi, false, netip.IPv4Unspecified()) }
	i := slices.IndexFunc(n.cfg.Groups, func(pool netip.Prefix) bool { return pool.Addr().Is6() })
	if i < 0 || len(interfaces) == 0 || slices.ContainsFunc(interfaces, hasIPv4) {
		return n.cfg.Groups[0]
	}
	return n.cfg.Groups[i]
}

func (n *Node) taken(addr netip.Addr) bool {
	n.mu.Lock()
	own := n.allocated[addr] > 0
	n.mu.Unlock()
	if own {
		return true
	}
	return n.cfg.Taken != nil && n.cfg.Taken(addr)
}

// claim counts a group at an address, or with a negative delta takes one away.
func (n *Node) claim(addr netip.Addr, delta int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.allocated[addr] += delta
	if n.allocated[addr] == 0 {
		delete(n.allocated, addr)
	}
}
