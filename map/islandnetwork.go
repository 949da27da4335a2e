package mapnet

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

// An islandNetwork ties one island to the node's interfaces. It implements island.Network, and
// belongs to the domain's goroutine.
type islandNetwork struct {
	layer  *layer
	key    islandKey
	ifi    *net.Interface
	island *island.Island

	groups map[reliable.GroupID]groupUse
	fresh  netip.Addr          // just allocated: the next Open is for it
	shared map[bool]netip.Addr // with Config.SharedGroup, by whether it is IPv6
	sent   []*nodeInterface    // since the last flush
}

type groupUse struct {
	nodeInterface *nodeInterface
	allocated     bool
}

func (n *islandNetwork) Pools(unreliable bool) (ps []wire.Protocol) {
	for _, pool := range n.key.node.pools(n.ifi) {
		ps = append(ps, wire.ProtocolFor(pool.Addr(), unreliable))
	}
	return ps
}

func (n *islandNetwork) Allocate(p wire.Protocol) (netip.AddrPort, error) {
	node := n.key.node
	if err := node.nodeInterface(n.ifi.Name, p.IPv6()).need(); err != nil {
		return netip.AddrPort{}, err
	}
	var err error
	addr := n.shared[p.IPv6()]
	if !addr.IsValid() {
		pools := node.pools(n.ifi)
		pool := pools[slices.IndexFunc(pools, func(pool netip.Prefix) bool { return pool.Addr().Is6() == p.IPv6() })]
		addr, err = multicast.RandomGroup(pool, n.layer.rand, node.taken)
		if err != nil {
			// Groups can share an address: their ids keep them apart.
			addr, err = multicast.RandomGroup(pool, n.layer.rand, nil)
		}
	}
	n.fresh = addr
	if node.cfg.SharedGroup {
		n.shared[p.IPv6()] = addr
	}
	return netip.AddrPortFrom(addr, node.cfg.Port), err
}

func (n *islandNetwork) vacate(now time.Time, addr netip.Addr) {
	if n.shared[addr.Is6()] == addr {
		delete(n.shared, addr.Is6())
	}
	n.island.Vacate(now, addr)
}

func (n *islandNetwork) Open(g wire.Group) {
	n.Close(g) // Only a faulty peer names one id twice.
	node := n.key.node
	addr := g.Address.Addr()
	u := groupUse{nodeInterface: node.nodeInterface(n.ifi.Name, addr.Is6()), allocated: addr == n.fresh}
	n.fresh = netip.Addr{}
	if u.allocated {
		node.claim(addr, 1)
	}
	_ = u.nodeInterface.need() // It has logged the error, and Join reports it.
	n.groups[g.ID] = u
	u.nodeInterface.subscribe(g.ID, n)
}

func (n *islandNetwork) Close(g wire.Group) {
	if u, ok := n.groups[g.ID]; ok {
		u.nodeInterface.unsubscribe(g.ID, n)
		delete(n.groups, g.ID)
		if u.allocated {
			n.key.node.claim(g.Address.Addr(), -1)
		}
	}
}

func (n *islandNetwork) interfaceOf(g wire.Group) *nodeInterface {
	return n.key.node.nodeInterface(n.ifi.Name, g.Address.Addr().Is6())
}

func (n *islandNetwork) Join(g wire.Group, source netip.Addr) error {
	return n.interfaceOf(g).join(membershipOf(g, source))
}

func (n *islandNetwork) Leave(g wire.Group, source netip.Addr) {
	n.interfaceOf(g).leave(membershipOf(g, source))
}

func (n *islandNetwork) Source(g wire.Group) (netip.Addr, bool) {
	if !multicast.SourceSpecific(g.Address.Addr()) {
		return netip.Addr{}, false
	}
	return n.interfaceOf(g).sockets.Load().source, true
}

func (n *islandNetwork) Payload() int {
	if size := n.key.node.payloadAt(n.ifi.MTU); size >= arbitration.MinPayload {
		return size
	}
	return n.key.payload // No datagram would hold a packet anyway.
}

func (n *islandNetwork) Buffer(wire.Group) int { return int(n.key.node.buffer.Load()) }

func (n *islandNetwork) Send(to netip.AddrPort, d reliable.Datagram) {
	if u, ok := n.groups[d.Group]; ok {
		u.nodeInterface.queue(to, d)
		if !slices.Contains(n.sent, u.nodeInterface) {
			n.sent = append(n.sent, u.nodeInterface)
		}
	}
}

// flush sends what a Poll has queued, as one batch.
func (n *islandNetwork) flush() {
	for _, ni := range n.sent {
		ni.flush()
	}
	n.sent = n.sent[:0]
}

// refresh takes the interface as it is now, or nil if it was not found.
func (n *islandNetwork) refresh(ifi *net.Interface) {
	if ifi != nil {
		n.ifi = ifi
	}
	n.island.Refresh()
}
