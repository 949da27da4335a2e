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

// watchParent cuts the connection to a parent whose host has vanished, sooner than its
// silence would. It does not wait for gossip to declare the parent dead, which is
// late when many vanish at once, and wrong if only gossip is blocked.
// The cut detaches every user below.
func (p *placer) watchParent(ctx context.Context, u *parentConn) {
	tick := time.NewTicker(pingInterval)
	defer tick.Stop()
	missed := 0
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		missed++
		if p.c.ping(u.parent) {
			missed = 0
		}
		if missed < missedPings {
			continue
		}
		missed = 0
		if !p.c.takesCalls(ctx, u.parent) && !p.c.ping(u.parent) && ctx.Err() == nil {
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
