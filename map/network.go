package mapnet

import (
	"net"
	"net/netip"
	"slices"

	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

// A network ties one island to the node's ports. It implements island.Network, and
// belongs to the domain's goroutine.
type network struct {
	layer              *layer
	key                islandKey
	priorities, maxPDU int
	ifi                *net.Interface
	island             *island.Island

	ports map[reliable.GroupID]*port // nil for a group whose port did not open
	sent  []*port                    // since the last flush
}

func newNetwork(l *layer, key islandKey, ifi *net.Interface) *network {
	return &network{layer: l, key: key, ifi: ifi, ports: map[reliable.GroupID]*port{}}
}

func (n *network) Allocate() (netip.AddrPort, error) {
	node := n.key.node
	pool := node.pool(n.ifi)
	p, err := node.port(n.ifi, pool.Addr())
	if err != nil {
		return netip.AddrPort{}, err
	}
	addr, err := multicast.RandomGroup(pool, n.layer.rand, p.taken)
	if err != nil {
		// Groups can share an address: their ids keep them apart.
		addr, err = multicast.RandomGroup(pool, n.layer.rand, nil)
	}
	return netip.AddrPortFrom(addr, node.cfg.Port), err
}

func (n *network) Open(g wire.Group) { _ = n.open(g) } // Join tries again, and reports.

func (n *network) open(g wire.Group) error {
	if n.ports[g.ID] != nil {
		return nil
	}
	p, err := n.key.node.port(n.ifi, g.Address.Addr())
	if err == nil {
		n.ports[g.ID] = p
		p.subscribe(g, n)
	}
	return err
}

func (n *network) Close(g wire.Group) {
	if p := n.ports[g.ID]; p != nil {
		p.unsubscribe(g, n)
		delete(n.ports, g.ID)
	}
}

func (n *network) Join(g wire.Group) error {
	if err := n.open(g); err != nil {
		return err
	}
	return n.ports[g.ID].endpoint.Join(g.Address)
}

func (n *network) Leave(g wire.Group) {
	if p := n.ports[g.ID]; p != nil {
		_ = p.endpoint.Leave(g.Address) // fails only if the socket or the interface has gone
	}
}

func (n *network) Buffer(g wire.Group) int {
	if p := n.ports[g.ID]; p != nil {
		return p.buffer
	}
	return 0
}

func (n *network) Send(to netip.AddrPort, d reliable.Datagram) {
	if p := n.ports[d.Group]; p != nil {
		p.queue(to, d)
		if !slices.Contains(n.sent, p) {
			n.sent = append(n.sent, p)
		}
	}
}

// flush sends what a Poll has queued, as one batch.
func (n *network) flush() {
	for _, p := range n.sent {
		p.flush()
	}
	n.sent = n.sent[:0]
}
