package mapnet

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/multicast/probe"
)

// ProbeResult says who hears whom by multicast.
type ProbeResult = probe.Result

// A prober is a layer's part in probes. It belongs to the domain's goroutine.
type prober struct{ agent *probe.Agent }

func (p *prober) get(l *layer, n *Node) *probe.Agent {
	if p.agent == nil {
		p.agent = probe.NewAgent(func(body []byte) {
			l.domain.Post(func(time.Time) {
				l.broadcast(body)
				p.deliver(l, n, l.interfaces(), body)
			})
		})
	}
	return p.agent
}

func (p *prober) deliver(l *layer, n *Node, interfaces []*net.Interface, body []byte) {
	p.get(l, n).Deliver(body, func() probe.Node {
		node := probe.Node{Name: n.cfg.Name, TTL: n.cfg.TTL}
		for _, ifi := range interfaces {
			node.Interfaces = append(node.Interfaces, ifi.Name)
		}
		for _, nw := range l.islands {
			node.Neighbours += len(nw.island.Peers())
		}
		return node
	})
}

func (p *prober) stop() {
	if p.agent != nil {
		p.agent.Close()
	}
}

// Probe tests who hears whom by multicast, among the nodes that d's multicast
// connections lead to, across islands. It uses a temporary group from the
// node's preferred pool, leaves running flows alone, and takes two to three
// seconds. Faulty paths and silent nodes are in the result, and no error.
func (n *Node) Probe(ctx context.Context, d *mcs.Domain) (ProbeResult, error) {
	owner := (*engine.Domain)(d)
	var agent *probe.Agent
	var group, loopback netip.Addr
	var groupErr, loopbackErr error
	err := owner.Do(ctx, func(time.Time) {
		l := layerOf(owner)
		agent = l.probes.get(l, n)
		group, groupErr = n.spareGroup(n.cfg.Groups[0], l.rand)
		loopback, loopbackErr = n.spareGroup(n.pools(&net.Interface{Flags: net.FlagLoopback})[0], l.rand)
	})
	if err := cmp.Or(err, groupErr, loopbackErr); err != nil {
		return ProbeResult{}, fmt.Errorf("probe %s: %w", d.Name(), err)
	}
	return agent.Ask(ctx, netip.AddrPortFrom(group, n.cfg.Port), loopback)
}

// spareGroup shares an address only if it must. The flows there ignore the probe's datagrams.
func (n *Node) spareGroup(pool netip.Prefix, r *rand.Rand) (netip.Addr, error) {
	if addr, err := multicast.RandomGroup(pool, r, n.taken); err == nil {
		return addr, nil
	}
	return multicast.RandomGroup(pool, r, nil)
}
