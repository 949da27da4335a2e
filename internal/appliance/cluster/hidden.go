package cluster

import (
	"context"
	"sync/atomic"
	"time"
)

// A gateway is hidden if some member cannot call it. A NAT alone does not show that, since a
// port may be forwarded. So a member that is greeted through one tries a call, and gives the
// outcome in its answers.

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

// tryCalling returns the answer to a member that greets through a NAT.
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
	return seenTranslated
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
	case ask, beacon, seenTranslated:
	}
	hidden := len(n.hiddenFrom) > 0
	if was := n.c.hidden.Swap(hidden); hidden && !was {
		n.c.log.Info("another gateway cannot call this one, which will call the others instead", "gateway", from.Name)
	}
}
