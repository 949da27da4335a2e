package simulation

import (
	"fmt"
	"time"
)

const (
	// progressLimit is how long after the last action everything must have arrived. The
	// network's faults stay: the promise does not wait for them to heal.
	progressLimit = 20 * time.Second
	// idleLimit is how much longer flows and groups may last.
	idleLimit = 65 * time.Second
)

// finish lets the conference come to rest, and makes the checks that need its whole record.
func (w *world) finish() {
	w.logf("the last action")
	w.Run(progressLimit)
	for _, u := range w.users {
		u.checkProgress()
		u.checkDeliveries()
	}
	for _, n := range w.nodes {
		n.checkProgress()
	}
	for _, users := range w.togetherGroups() {
		w.checkUniformOrder(users)
	}

	w.Run(idleLimit)
	for _, n := range w.gateways {
		if n.dead {
			continue
		}
		if held := n.island.Holdings(); len(held)+n.host.Groups() > 0 {
			w.fail(leftOver, "%v is in %d groups, and holds %v: %+v %+v", n, n.host.Groups(), held, n.island.Flows(), n.island.Groups())
		}
		if links := len(n.island.Peers()); len(n.open) > links {
			w.fail(leftOver, "%v takes datagrams under %d ids, for %d connections", n, len(n.open), links)
		}
	}
}

func (u *user) checkProgress() {
	w := u.w
	if u.node.gateway().dead {
		return
	}
	if u.inFlight != [priorities]int{} || u.controlCredit > 0 {
		w.fail(stalled, "%v lacks the credit of %d requests, and of %v octets by priority%s", u, u.controlCredit, u.inFlight, w.unacknowledged())
	}
	switch {
	case u.stopped:
	case u.departedAt != 0:
		w.fail(silentGap, "%v has lost its domain, and was not told", u)
	case !u.answered():
		w.fail(unanswered, "%v still awaits a %s about %d", u, u.awaited[0].confirm, u.awaited[0].about)
	}
}

func (n *node) checkProgress() {
	w := n.w
	c := n.up
	if n.Repairing() && !n.dead {
		w.fail(stalled, "%v is still repairing", n)
	}
	if c == nil || n.gateway().dead {
		return
	}
	if n.Merging() {
		w.fail(stalled, "%v is still merging", n)
	}
	if n.doomed && (!c.upLink.Ended() || !c.downLink.Ended()) {
		w.fail(stalled, "%v has not ended at both ends%s", c, w.unacknowledged())
	}
	for _, e := range []end{c.lowerEnd, c.upperEnd} {
		if what := e.busy(); what != "" {
			w.fail(stalled, "on %v, %s%s", c, what, w.unacknowledged())
		}
	}
}

// unacknowledged describes the flows that wait for someone.
func (w *world) unacknowledged() (text string) {
	for _, n := range w.gateways {
		for _, f := range n.island.Flows() {
			if f.Unacknowledged > 0 {
				text += fmt.Sprintf("\n\t%v: %+v", n, f)
			}
		}
	}
	return text
}
