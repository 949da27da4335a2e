package simulation

import (
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// An end is one node's side of a connection.
type end interface {
	// setDelays draws the delays of what this end sends.
	setDelays(longest time.Duration)
	// flushed reports whether an orderly close may go ahead.
	flushed() bool
	// sever loses all that this end has sent or will send.
	sever()
	// drop tells this end that the connection has failed.
	drop()
	// busy describes what this end has yet to deliver, or returns "".
	busy() string
}

// A connection is an MCS connection, plain or in an island.
type connection struct {
	lower, upper       *node
	upLink, downLink   *domain.Link // the lower node's, and the upper one's
	lowerEnd, upperEnd end
	inIsland           bool

	boundAt  stamp
	mergedAt stamp // when the lower node's merge ended
	mayEnd   bool  // though no one leaves the domain by that
	closing  bool  // the lower node waits to close in order
}

func (c *connection) String() string { return fmt.Sprintf("%v-%v", c.lower, c.upper) }

// connect makes n, which is a top, the child of parent. Their domains merge.
func (n *node) connect(parent *node) {
	w := n.w
	c := &connection{lower: n, upper: parent, boundAt: w.stamp()}
	c.call()
	n.up = c
	for _, u := range w.users {
		if u.node.under(n) && !u.node.gateway().dead {
			u.unsettled = true
			w.mergedAt = c.boundAt
		}
	}
	if !n.isTerminal() && !parent.isTerminal() && w.Rand.Float64() >= w.plainShare {
		c.inIsland = w.idealIslands || c.bindToIslands()
	}
	if c.lowerEnd == nil {
		c.bindPlain()
	}
	w.logf("%v connects to %v, in an island: %v", n, parent, c.inIsland)
	parent.alarm.Wake()
	n.alarm.Wake()
}

// call agrees on the domain's parameters.
func (c *connection) call() {
	up, initial, err := c.lower.Call(true)
	must(err)
	down, params, err := c.upper.Answer(initial)
	must(err)
	must(c.lower.Settle(up, params))
	if c.lower.w.version == mcspdu.Version3 {
		accept, err := c.upper.AnswerExtended(down, c.lower.ProposeExtended(up))
		must(err)
		must(c.lower.SettleExtended(up, accept))
	}
	c.upLink, c.downLink = up, down
}

// poll notes the end of the merge, and carries on with an orderly close.
func (c *connection) poll() {
	n := c.lower
	w := n.w
	if c.mergedAt == 0 && !n.Merging() && !c.upLink.Ended() {
		c.mergedAt = w.stamp()
		n.noteMerged()
		w.logf("%v has merged", n)
		for _, u := range w.users {
			if u.node.under(n) {
				u.settle()
			}
		}
	}
	if c.closing && !n.Postponing() && c.lowerEnd.flushed() {
		c.closing = false
		n.Disconnect(c.upLink, mcspdu.ReasonUserRequested, nil)
		n.alarm.Wake()
	}
}

// ended checks that a connection had a reason to end.
func (c *connection) ended(at *node, cause error) {
	at.w.logf("%v ends %v: %v", at, c, cause)
	if at.w.returning && c.inIsland {
		c.parted(at, cause)
	} else if !c.lower.doomed {
		at.w.fail(disconnected, "%v ended %v: %v", at, c, cause)
		c.doom(nil)
	}
}

// doom notes that all below the connection will leave the domain, and that their data
// may be lost. Only that of the active users at spared, if any, must still arrive.
func (c *connection) doom(spared *node) {
	w := c.lower.w
	for _, n := range w.nodes {
		n.doomed = n.doomed || n.under(c.lower)
	}
	for _, u := range w.users {
		if u.node.under(c.lower) {
			u.depart()
			u.cutOff = u.cutOff || u.node != spared || !u.active()
		}
	}
}

// cut fails the connection. The two ends learn of it at different times.
func (c *connection) cut() {
	w := c.lower.w
	w.logf("%v is cut", c)
	c.doom(nil)
	for _, e := range []end{c.lowerEnd, c.upperEnd} {
		e.sever()
		w.After(upTo(w.Rand, pick(w.Rand, 0, 50*time.Millisecond)), e.drop)
	}
}

// closeFromBelow has the lower node leave in order: what its users have sent must arrive.
func (c *connection) closeFromBelow() {
	n := c.lower
	n.w.logf("%v begins to close %v", n, c)
	c.doom(n)
	for _, u := range n.w.users {
		if u.node == n {
			u.stop()
		}
	}
	c.closing = true
	n.alarm.Wake()
}

// closeFromAbove has the upper node send the lower one away.
func (c *connection) closeFromAbove() {
	c.upper.w.logf("%v closes %v", c.upper, c)
	c.doom(nil)
	c.upper.Disconnect(c.downLink, mcspdu.ReasonProviderInitiated, nil)
	c.upper.alarm.Wake()
}
