package mapnet

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/prober"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/multicast/probe"
	"github.com/mapgw/mapgw/reliable"
)

// A probePart is a layer's part in probes. It belongs to the domain's goroutine.
type probePart struct{ agent *prober.Agent }

func (p *probePart) get(l *layer, n *Node) *prober.Agent {
	if p.agent == nil {
		p.agent = prober.NewAgent(func(body []byte) {
			l.domain.Post(func(time.Time) {
				l.broadcast(body)
				p.deliver(l, n, body)
			})
		})
	}
	return p.agent
}

func (p *probePart) deliver(l *layer, n *Node, body []byte) {
	p.get(l, n).Deliver(body, func() prober.Node {
		node := prober.Node{Name: n.cfg.Name, Interfaces: l.interfaces(), TTL: n.cfg.TTL, Wrap: n.probeSocket, Sealed: n.cfg.Keys != nil}
		for _, nw := range l.islands {
			node.Neighbours += nw.island.Neighbours()
		}
		return node
	})
}

func (n *Node) probeSocket(e *multicast.Endpoint, id uint64) prober.Socket {
	return n.protect(n.filter(e), func(g reliable.GroupID) bool { return uint64(g) == id })
}

func (p *probePart) stop() {
	if p.agent != nil {
		p.agent.Close()
	}
}

// Probe tests who hears whom by multicast, among the nodes of d's islands and
// those that a cluster's connections lead to. It uses a temporary group from the
// node's preferred pool, leaves running flows alone, and takes two to three
// seconds. It runs again in the other IP version if a node has no address in that one.
// Faulty paths and silent nodes are in the result, and no error.
// While too many probes run, the error is [probe.ErrBusy].
func (n *Node) Probe(ctx context.Context, d *mcs.Domain) (probe.Result, error) {
	owner := (*engine.Domain)(d)
	pool := n.probePool(ctx, owner)
	result, err := n.probeIn(ctx, owner, pool)
	// Where some nodes lack an IP version, the data takes the other too.
	lacksVersion := func(s probe.Station) bool { return s.Interface != "" && s.Error == "" && !s.Address.IsValid() }
	other := slices.IndexFunc(n.cfg.Groups, func(p netip.Prefix) bool { return p.Addr().Is6() != pool.Addr().Is6() })
	if other >= 0 && slices.ContainsFunc(result.Stations, lacksVersion) {
		return n.probeIn(ctx, owner, n.cfg.Groups[other])
	}
	return result, err
}

func (n *Node) probeIn(ctx context.Context, owner *engine.Domain, pool netip.Prefix) (probe.Result, error) {
	var agent *prober.Agent
	var group, loopback netip.Addr
	var groupErr, loopbackErr error
	err := owner.Do(ctx, func(time.Time) {
		l := layerOf(owner)
		agent = l.probes.get(l, n)
		group, groupErr = n.spareGroup(pool, l.rand)
		loopback, loopbackErr = n.spareGroup(n.pools(&net.Interface{Flags: net.FlagLoopback})[0], l.rand)
	})
	if err := cmp.Or(err, groupErr, loopbackErr); err != nil {
		return probe.Result{}, fmt.Errorf("probe %s: %w", owner.Name(), err)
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
