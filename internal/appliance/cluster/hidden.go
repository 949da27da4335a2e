package cluster

import (
	"context"
	"sync/atomic"
	"time"
)

// A gateway is hidden if some member cannot call it. A NAT alone does not show that, since a
// port may be forwarded, and neither does one failed call, since the network may have been down.
// Either is reason for a trial: a call that is made while the gateway's greetings arrive. The
// answers to those give the outcome.

const (
	// trialTime lets TCP lose one packet.
	trialTime = 2 * time.Second
	// trialPause passes before a failed trial is repeated.
	trialPause = 30 * time.Second
)

// A trial finds out whether one member takes calls.
type trial struct {
	began    time.Time
	ended    atomic.Bool
	answered atomic.Bool
}

// doubt has a member put on trial, since a call to it has failed.
func (c *Cluster) doubt(id gatewayID) {
	select {
	case c.doubts <- id:
	default: // The next failure will do.
	}
}

// summon has a member greet this gateway soon, and be tried then.
func (n *natTransport) summon(id gatewayID) {
	p, member := n.c.dir.peer(id)
	if !member || !n.takesGreetings(p) {
		return
	}
	if t := n.trials[id]; t == nil || t.answered.Load() {
		n.trials[id] = new(trial)
	}
	if n.trials[id].began.IsZero() {
		n.send(onTrial, id, p.gossip)
	}
}

// judge returns the answer to a member's greeting.
func (n *natTransport) judge(now time.Time, p peer, asked greetingKind, translated bool) greetingKind {
	if !translated && asked == ask && n.trials[p.ID] == nil {
		return seenDirectly
	}
	verdict := n.tryCalling(now, p)
	if verdict == seenCallable && !translated {
		delete(n.trials, p.ID)
		return seenDirectly
	}
	return verdict
}

// tryCalling begins a trial if one is due, and returns what is known so far.
func (n *natTransport) tryCalling(now time.Time, p peer) greetingKind {
	if n.trials[p.ID] == nil {
		n.trials[p.ID] = new(trial)
	}
	t := n.trials[p.ID]
	ended := t.ended.Load()
	if t.answered.Load() {
		return seenCallable
	}
	if now.Sub(t.began) >= trialPause {
		t.began = now
		n.running.Go(func() { t.run(n.ctx, n.c.net, p) })
	}
	if ended {
		return seenHidden
	}
	return onTrial
}

func (t *trial) run(ctx context.Context, n network, p peer) {
	ctx, cancel := context.WithTimeout(ctx, trialTime)
	defer cancel()
	if c, err := n.dial(ctx, p.MAP.String()); err == nil {
		_ = c.Close()
		t.answered.Store(true)
	}
	t.ended.Store(true)
}

// noteVerdict takes in a member's answer. A verdict outlasts the member's run, so that this
// gateway has yielded already when that one restarts.
func (n *natTransport) noteVerdict(from peer, verdict greetingKind) {
	switch verdict {
	case seenHidden:
		n.hiddenFrom[from.gossip] = true
	case seenDirectly, seenCallable:
		delete(n.hiddenFrom, from.gossip)
	case ask, askForTrial, beacon, onTrial:
	}
	hidden := len(n.hiddenFrom) > 0
	if was := n.c.hidden.Swap(hidden); hidden && !was {
		n.c.log.Info("another gateway cannot call this one, which will call the others instead", "gateway", from.Name)
	}
}
