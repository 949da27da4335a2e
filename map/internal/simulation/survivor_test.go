package simulation

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file does for a gateway what the engine and the cluster do when it loses its parent.

// dialTimeout is what the engine spends on candidates that are silent.
const dialTimeout = 3500 * time.Millisecond

// A survivor is a gateway's part in a scenario whose gateways fail.
type survivor struct {
	halted     bool // its process does not run
	dead       bool // and never will again
	diedAt     time.Duration
	silent     bool     // its host does not even refuse calls
	deferred   []func() // until it runs
	repairedAt time.Duration
	seeking    bool
	rejoined   *connection // not yet in node.up, where a cycle would send the oracle round for ever

	side  int    // of the partition, while there is one
	sides uint64 // a bit for each partition or freeze in which it was on the far side

	// merges has when it first came to be in one domain with each other gateway, and lastMerge
	// when it last took part in a merge.
	merges    map[*node]stamp
	lastMerge stamp
}

// gateway returns the node itself, or a terminal's gateway.
func (n *node) gateway() *node {
	switch {
	case !n.isTerminal():
		return n
	case n.up == nil: // a server, or a terminal that has yet to call
		return n.w.gateways[0]
	}
	return n.up.upper
}

func (w *world) gatewayAt(address netip.AddrPort) *node {
	return w.gateways[slices.IndexFunc(w.gateways, func(n *node) bool { return n.host.Addr.Addr() == address.Addr() })]
}

func (n *node) id() partner.ID { return partner.ID(slices.Index(n.w.nodes, n) + 1) }

func (n *node) reaches(other *node) bool { return n.side == other.side }

// whenRunning gives the node an event, now or when its process runs again.
func (n *node) whenRunning(event func()) {
	switch {
	case n.dead:
	case n.halted:
		n.deferred = append(n.deferred, event)
	default:
		event()
		n.alarm.Wake()
	}
}

// wasRepairing reports whether a terminal of the node may now be getting what a repair has replayed.
func (n *node) wasRepairing() bool {
	return n.Repairing() || (n.repairedAt != 0 && n.w.elapsed() < n.repairedAt+longestNews)
}

// followTree runs after each poll.
func (n *node) followTree() {
	if n.Repairing() {
		n.repairedAt = n.w.elapsed()
	}
	if c := n.rejoined; c != nil && !c.upper.under(n) {
		n.up = c
		n.rejoined = nil
	}
	if n.Top() && n.up != nil {
		n.w.logf("%v is a top", n)
		n.up = nil
		for _, u := range n.w.users {
			u.settle()
		}
	}
	if parents, stranded := n.Stranded(); stranded && !n.seeking {
		n.w.logf("%v is an orphan", n)
		n.up = nil
		n.rejoined = nil
		n.seeking = true
		n.seekParent(parents, n.w.Now().Add(dialTimeout))
	}
}

func (n *node) seekParent(parents []partner.Member, giveUp time.Time) {
	w := n.w
	w.After(upTo(w.Rand, w.callTime), func() {
		n.whenRunning(func() {
			answers := func(m partner.Member) bool { return n.isAnsweredBy(w.nodes[m.ID-1]) }
			refuses := func(m partner.Member) bool { return n.isRefusedBy(w.nodes[m.ID-1]) }
			if i := slices.IndexFunc(parents, answers); i >= 0 {
				n.seeking = false
				n.PassOver(parents[i].ID)
				n.rejoin(w.nodes[parents[i].ID-1])
			} else if silent := slices.DeleteFunc(parents, refuses); len(silent) > 0 && w.Now().Before(giveUp) {
				w.After(100*time.Millisecond, func() { n.seekParent(silent, giveUp) })
			} else {
				n.seeking = false
				n.Lead()
			}
		})
	})
}

func (n *node) isAnsweredBy(other *node) bool { return !other.halted && n.reaches(other) }
func (n *node) isRefusedBy(other *node) bool  { return other.dead && !other.silent && n.reaches(other) }

func (n *node) rejoin(parent *node) {
	w := n.w
	w.logf("%v rejoins below %v", n, parent)
	c := &connection{lower: n, upper: parent, inIsland: true, boundAt: 1, mergedAt: 1}
	c.call()
	n.rejoined = c
	if !c.bindToIslands() {
		panic("an orphan has no multicast protocol in common with its new parent")
	}
	c.pickDelays()
	parent.alarm.Wake()
}

// parted checks that a connection between gateways that may fail had a reason to end.
func (c *connection) parted(at *node, cause error) {
	w := at.w
	if !c.mayEnd && !w.overlapped && !c.lower.doomed && c.lower.sides == c.upper.sides {
		w.fail(disconnected, "%v ended %v: %v", at, c, cause)
	}
	c.mayEnd = true
}

// noteMerged records that the node's tree has become part of another.
func (n *node) noteMerged() {
	w := n.w
	if !w.returning || n.isTerminal() {
		return
	}
	at := w.stamp()
	for _, lower := range w.gateways {
		for _, upper := range w.gateways {
			if lower.under(n) && !upper.under(n) && upper.top() == n.top() {
				lower.meet(upper, at)
				upper.meet(lower, at)
			}
		}
	}
}

func (n *node) meet(other *node, at stamp) {
	if n.merges == nil {
		n.merges = map[*node]stamp{}
	}
	if n.merges[other] == 0 {
		n.merges[other] = at
	}
	n.lastMerge = at
}

// mergedWith returns when two nodes first were in one domain, or 0 unless gateways may change their parents.
func (n *node) mergedWith(other *node) stamp {
	if !n.w.returning {
		return 0
	}
	since := stamp(1)
	if a, b := n.gateway(), other.gateway(); a != b {
		since = a.merges[b]
	}
	for _, end := range []*node{n, other} {
		if end.isTerminal() && since != 0 {
			since = max(since, cmp.Or(end.up, end.gateway().up).mergedAt)
		}
	}
	if since == 0 {
		return forever
	}
	return since
}

// sharesTop reports whether one top decides for both nodes.
func (n *node) sharesTop(other *node) bool {
	if !n.w.returning {
		return n.top() == other.top()
	}
	a, b := n.gateway(), other.gateway()
	if a.merges[b] != 0 && !a.mayPartFrom(b) {
		return true
	}
	return a == b || (a.top() == b.top() && n.w.atRest())
}
