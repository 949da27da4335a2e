package cluster

import (
	"context"
	"net"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

const (
	pingInterval = 500 * time.Millisecond
	// missedPings are counted, not timed, so that a pause of this gateway's own is
	// not held against the neighbour.
	missedPings = 9
	// checkTime is what the neighbour's host then has to answer a call in.
	checkTime = 1500 * time.Millisecond
)

// A neighbour is a gateway whose loss would leave others with no parent.
type neighbour struct {
	gateway gatewayID
	partner partner.ID // 0 for a parent that is none
	// A repair may connect the same two again, at another address.
	epoch partner.RoundID
}

// A watch keeps its neighbour's name, which gossip may forget first.
type watch struct {
	name string
	stop context.CancelFunc
}

// neighbours returns the parent, unless a configured uplink leads to it, and the children
// that have gateways below them.
func (m *machine) neighbours() (all []neighbour) {
	t := m.facts.tree
	if m.parent != 0 && !m.facts.hasUplink {
		all = append(all, neighbour{m.parent, t.parent().ID, t.epoch})
	}
	for _, c := range t.placedBelow(t.self.ID) {
		if len(t.gateways(c.ID)) > 1 {
			all = append(all, neighbour{gatewayOf(c), c.ID, t.epoch})
		}
	}
	return all
}

// watchNeighbours keeps one watch on each.
func (p *placer) watchNeighbours(ctx context.Context) {
	neighbours := p.machine.neighbours()
	for n, w := range p.watches {
		if !slices.Contains(neighbours, n) {
			w.stop()
			delete(p.watches, n)
		}
	}
	for _, n := range neighbours {
		host, known := p.c.dir.peer(n.gateway)
		if !known || p.watches[n] != nil {
			continue
		}
		watching, stop := context.WithCancel(ctx)
		p.watches[n] = &watch{name: host.Name, stop: stop}
		p.c.workers.Go(func() {
			if p.c.awaitVanishing(watching, host) {
				select {
				case p.vanished <- n:
				case <-watching.Done():
				}
			}
		})
	}
}

// cutOff ends the connection to a neighbour whose host has vanished, sooner than its silence would.
func (p *placer) cutOff(n neighbour) {
	const why = "its host answers neither gossip nor calls"
	w := p.watches[n]
	if w == nil {
		return
	}
	w.stop()
	delete(p.watches, n)
	p.log.Warn("cutting the connection to a gateway", "gateway", w.name, "cause", why)
	p.machine.avoid(time.Now(), n.gateway)
	if n.partner == 0 {
		p.provider.partners().CutOffUpward(why)
	} else {
		p.provider.partners().CutOff(n.partner, why)
	}
}

// awaitVanishing reports false if ctx ends first. It does not wait for gossip to declare
// the gateway dead, which is late when many vanish at once, and wrong if only gossip is blocked.
func (c *Cluster) awaitVanishing(ctx context.Context, p peer) bool {
	tick := time.NewTicker(pingInterval)
	defer tick.Stop()
	missed := 0
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return false
		}
		missed++
		if c.ping(p) {
			missed = 0
		}
		if missed < missedPings {
			continue
		}
		missed = 0
		if !c.takesCalls(ctx, p) && !c.ping(p) {
			return ctx.Err() == nil
		}
	}
}

func (c *Cluster) ping(p peer) bool {
	g := c.gossip.Load()
	if g == nil {
		return false
	}
	_, err := g.list.Ping("", net.UDPAddrFromAddrPort(p.gossip))
	return err == nil
}

// takesCalls tries for all of checkTime, since a call fails at once while this
// host's own link is down. A host that refuses counts: it ends its connections too.
func (c *Cluster) takesCalls(ctx context.Context, p peer) bool {
	ctx, cancel := context.WithTimeout(ctx, checkTime)
	defer cancel()
	for !hostAnswers(ctx, c.net, p.MAP) {
		select {
		case <-time.After(retryTime):
		case <-ctx.Done():
			return false
		}
	}
	return true
}
