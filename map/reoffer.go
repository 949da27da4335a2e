package mapnet

import (
	"context"
	"maps"
	"net/netip"
	"slices"
)

// An interface may become usable, or gain an IP version, long after a connection was made.
// This file has the connection offer what is new in another arbitration (A.8.2).

// track has Refresh review a connection for as long as that lives.
func (n *Node) track(mc *mapConn) {
	if !n.mayOffer(mc.setup) {
		return
	}
	n.mu.Lock()
	n.mapConns[mc] = true
	n.mu.Unlock()
	context.AfterFunc(mc.life, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.mapConns, mc)
	})
	n.review(mc) // A Refresh during its set-up has missed it.
}

func (n *Node) allMAPConns() []*mapConn {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Keys(n.mapConns))
}

// review has each connection whose interface has changed work out its offer again.
func (n *Node) review(conns ...*mapConn) {
	found := map[netip.Addr]reach{} // Many connections have the same local address.
	for _, mc := range conns {
		r, known := found[mc.local]
		if !known {
			_, r, _ = n.reachFrom(mc.local) // With no interface there is nothing to offer.
			found[mc.local] = r
		}
		mc.mu.Lock()
		mc.outdated = mc.outdated || r != mc.reach
		mc.proceed()
		mc.mu.Unlock()
	}
}

// reoffer works out the offer again, and notes whether the peer should hear of it. It waits
// for the domain's goroutine.
func (mc *mapConn) reoffer() {
	mc.reoffering.Lock()
	defer mc.reoffering.Unlock()
	o, _ := mc.node.offer(mc.local, mc.setup) // The set-up has logged why there is none.
	mc.mu.Lock()
	defer mc.mu.Unlock()
	// The outcome of an arbitration is read against the offer that went into it.
	if mc.procedure.Busy() {
		mc.outdated = true
		return
	}
	changed := o.reach != mc.reach
	mc.reach = o.reach
	switch {
	case !mc.menu.InIsland():
		mc.offer = o
		mc.menu.Offer = o.Offer
		mc.stale = mc.stale || (changed && mc.menu.MayJoin())
	case o.ifi.Name != mc.offer.ifi.Name: // A connection stays in its island.
	case mc.menu.Bare():
		mc.offer = o
		mc.menu.Offer = o.Offer
		mc.stale = mc.stale || changed
	default:
		mc.stale = mc.menu.Widen(o.Offer) || mc.stale
	}
}

// offeredInterface names the interface of the latest offer, if that had multicast.
func (mc *mapConn) offeredInterface() string {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	return mc.reach.ifName
}

// reofferAndProceed is reoffer, and then the arbitration that it calls for.
func (mc *mapConn) reofferAndProceed() {
	mc.reoffer()
	mc.mu.Lock()
	defer mc.mu.Unlock()
	mc.proceed()
}
