package cluster

import (
	"context"
	"net"
	"time"
)

const (
	pingInterval = 500 * time.Millisecond
	// missedPings are counted, not timed, so that a pause of this gateway's own is
	// not held against the parent.
	missedPings = 9
	// checkTime is what the parent's host then has to answer a call in.
	checkTime = 1500 * time.Millisecond
)

// guard cuts the connection to a parent whose host has vanished, sooner than its
// silence would. Gossip's verdict does not serve: it is late when many vanish at
// once, and gossip may be all that is blocked. The cut detaches every user below.
func (p *placer) guard(ctx context.Context, u *uplink) {
	tick := time.NewTicker(pingInterval)
	defer tick.Stop()
	for missed := 0; ; {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		if missed++; p.c.ping(u.parent) {
			missed = 0
		}
		if missed < missedPings {
			continue
		}
		if missed = 0; !p.c.takesCalls(ctx, u.parent) && !p.c.ping(u.parent) && ctx.Err() == nil {
			break
		}
	}
	p.log.Warn("the parent's host answers neither gossip nor calls; cutting the connection", "gateway", u.parent.Name)
	u.vanished.Store(true)
	ended, end := context.WithCancel(ctx)
	end()
	_ = u.Close(ended) // reports the cut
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
