package simulation

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// After one failure or move at a time, the oracle demands all that it does with none, of the users
// whose gateways live. Gateways that a partition or a freeze has parted, and any after failures that
// overlap, may also lose each other's data, but only if their users are told of a detach in its place.

// longestNews is more than the news of an attach takes to leave a top, whatever its ports and delays.
const longestNews = 3 * time.Second

// failures is a world's record of what has been done to its gateways.
type failures struct {
	islandEnds []*islandEnd
	callTime   time.Duration // the longest that an orphan's call takes
	overlapped bool          // a gateway has failed while the tree was changing
	partings   int           // partitions and freezes so far
	parted     bool          // one of them lasts
}

func TestConferenceOutlivesAnyGateway(t *testing.T) {
	runSeeds(t, 100, failingScenario, (*world).failAtRandom)
}

// Each of these rare runs once showed a fault of its own.
func TestRareFailures(t *testing.T) {
	for seed, what := range map[uint64]string{
		1139:  "orphans that call each other round a planned move",
		4462:  "an answer to data that ended at a proxy",
		10734: "data that multicast brought between a leave and a join",
		12390: "a leg that begins within an MCSPDU",
		13984: "a detach that some have trimmed from the journal",
		17568: "a leave that waits behind uniform data on a plain uplink",
	} {
		for _, f := range run(failingScenario(seed), (*world).failAtRandom).faults {
			t.Errorf("seed %d, %s: %v", seed, what, f)
		}
	}
}

func failingScenario(seed uint64) scenario {
	s := randomScenario(seed)
	s.version = mcspdu.Version3
	s.partners, s.returning = true, true
	s.plainShare, s.unorderedShare = 0, 0
	s.mixedIP = false
	s.overlapping = seed%2 == 1
	s.size = max(s.size, 3)
	s.ballast = min(s.ballast, 1000)
	if seed%8 == 0 {
		s.outside = true
		s.merging, s.ballast = 0, 0
	}
	return s
}

var (
	failureKindsOutside = []func(*node){
		(*node).kill, (*node).kill, (*node).kill, (*node).fallSilent, (*node).restart, (*node).restart, (*node).drain, (*node).moveChild,
		(*node).resetUplink, (*node).stopWithNoHandover,
	}
	failureKinds = append([]func(*node){(*node).abdicate, (*node).freeze, (*node).partition}, failureKindsOutside...)
)

// addServer puts a provider that is no partner above a tree.
func (w *world) addServer(top *node) {
	server := w.addNode("server")
	server.attach(w.statics...)
	top.connect(server)
	top.up.pickDelays()
	w.await("the merge", func() bool { return top.up.mergedAt != 0 })
}

// failAtRandom is actAtRandom with gateways that fail, and a cluster that merges what has come apart.
func (w *world) failAtRandom() {
	w.callTime = pick(w.Rand, time.Millisecond, 20*time.Millisecond, 300*time.Millisecond)
	if top := w.randomDomain(w.size); w.outside {
		w.addServer(top)
	}
	if w.merging > 0 {
		lower := w.randomDomain(w.merging)
		if w.ballast > 0 {
			lower.attach().joinNew(w.ballast)
		}
	}
	for range actionCount {
		users, gateways := w.activeUsers(), w.liveGateways()
		switch {
		case len(gateways) == 0:
		case oneIn(w.Rand, 12):
			w.mergeTops()
		case oneIn(w.Rand, 8):
			w.loadAndFail()
		case len(users) > 0:
			w.pickAction().do(pick(w.Rand, users...), pick(w.Rand, gateways...))
		}
		w.pauseAtRandom()
	}
	w.RunUntil(time.Minute, func() bool { return !w.parted })
	w.Run(progressLimit)
}

// loadAndFail has something happen to a gateway in the middle of traffic and requests.
func (w *world) loadAndFail() {
	if !w.overlapping && !w.RunUntil(progressLimit, w.atRest) {
		return
	}
	for range 1 + w.Rand.IntN(6) {
		if users := w.activeUsers(); len(users) > 0 {
			pick(w.Rand, sendBurst, sendSlowly, converse, managePrivate, useToken, useToken, joinOrLeave, addUser, detachUser)(
				pick(w.Rand, users...), pick(w.Rand, w.liveGateways()...))
		}
		w.Run(upTo(w.Rand, pick(w.Rand, 0, 300*time.Microsecond, 10*time.Millisecond)))
	}
	for again := true; again; again = w.overlapping && oneIn(w.Rand, 3) {
		if gateways := w.liveGateways(); len(gateways) > 1 {
			n := pick(w.Rand, gateways...)
			w.overlapped = w.overlapped || !w.atRest()
			if !w.outside {
				pick(w.Rand, failureKinds...)(pick(w.Rand, n, n, n.top()))
			} else if n != w.gateways[0] {
				pick(w.Rand, failureKindsOutside...)(n)
			}
		}
		w.Run(upTo(w.Rand, pick(w.Rand, time.Millisecond, 30*time.Millisecond, 2*w.callTime)))
	}
}

// atRest reports whether every failure so far has been noticed and repaired, and no merge is under way.
func (w *world) atRest() bool {
	for _, n := range w.gateways {
		if !n.dead && (n.halted || !n.MayMove() || n.Top() != (n.up == nil) || n.listsStrangers()) {
			return false
		}
	}
	return !slices.ContainsFunc(w.islandEnds, func(e *islandEnd) bool { return e.conn.mayEnd && !e.node.dead && !e.mcs.Ended() })
}

// listsStrangers reports whether the node's roster has a gateway that is not in its tree, or has yet to hear of a merge.
func (n *node) listsStrangers() bool {
	for _, m := range n.Tree().Members {
		if other := n.w.nodes[m.ID-1]; other.dead || other.top() != n.top() || other.Tree().Epoch != n.Tree().Epoch {
			return true
		}
	}
	return false
}

// mergeTops has one top call a gateway of another tree, under load.
func (w *world) mergeTops() {
	gateways := w.liveGateways()
	lower, parent := pick(w.Rand, gateways...).top(), pick(w.Rand, gateways...)
	mayCall := lower.Top() && lower.MayMove() && !lower.halted && lower.reaches(parent)
	if parent.top() == lower || !mayCall || !w.mayJoinBelow(parent) {
		return
	}
	w.logf("%v merges", lower)
	lower.connect(parent)
	lower.up.pickDelays()
	if w.overlapping && oneIn(w.Rand, 2) {
		w.loadAndFail()
	}
}

// mayJoinBelow reports whether a cluster would take a call at n now.
func (w *world) mayJoinBelow(n *node) bool {
	if !w.returning || w.atRest() {
		return true
	}
	admits := w.overlapping && n.top().Top() && !n.top().halted && !n.Repairing()
	w.overlapped = w.overlapped || admits
	return admits
}

func (n *node) ends() (ends []*islandEnd) {
	for _, e := range n.w.islandEnds {
		if e.node == n && !e.mcs.Ended() {
			ends = append(ends, e)
		}
	}
	return ends
}

// die stops a gateway for good. Its terminals go with it.
func (n *node) die() {
	n.halted = true
	n.dead = true
	n.diedAt = n.w.elapsed()
	n.doomed = true
	for _, u := range n.w.users {
		if u.node.gateway() == n {
			u.depart()
			u.stop()
			u.cutOff = true
		}
	}
	for _, t := range n.w.nodes {
		if t.isTerminal() && t.gateway() == n {
			t.up.lowerEnd.sever()
			t.up.upperEnd.sever()
		}
	}
}

// kill ends the process. Each neighbour gets some of what was on its way, and then a reset.
func (n *node) kill() {
	w := n.w
	w.logf("%v is killed", n)
	n.die()
	for _, e := range w.islandEnds {
		if e.node != n {
			continue
		}
		e.conn.mayEnd = true
		w.After(upTo(w.Rand, pick(w.Rand, 0, time.Millisecond, 100*time.Millisecond)), func() {
			e.sever()
			e.peer.drop()
		})
	}
}

// resetUplink breaks the connection between two gateways that live, as a firewall might.
func (n *node) resetUplink() {
	c := n.up
	if c == nil || n.halted {
		return
	}
	n.w.logf("%v is reset", c)
	c.mayEnd = true
	for _, e := range []end{c.lowerEnd, c.upperEnd} {
		e.sever()
		n.w.After(upTo(n.w.Rand, pick(n.w.Rand, 0, 50*time.Millisecond)), e.drop)
	}
}

// fallSilent pulls the host's plug.
func (n *node) fallSilent() {
	n.w.logf("%v falls silent", n)
	n.die()
	n.silent = true
	for _, e := range n.ends() {
		e.conn.mayEnd = true
		e.sever()
	}
}

// freeze stops the process for a while. If that is long, the others go on without it.
func (n *node) freeze() {
	if w := n.w; !w.parted && !n.halted {
		n.freezeFor(pick(w.Rand, time.Second, stallTimeout+upTo(w.Rand, 10*time.Second)))
	}
}

func (n *node) freezeFor(pause time.Duration) {
	w := n.w
	w.logf("%v freezes for %v", n, pause)
	n.halted = true
	w.parted = true
	if pause > stallTimeout/2 {
		// It may wake in the middle of the others' repair.
		w.overlapped = true
	}
	w.After(pause, func() {
		w.parted = false
		n.halted = n.dead
		events := n.deferred
		n.deferred = nil
		for _, event := range events {
			n.whenRunning(event)
		}
		for _, other := range w.nodes {
			other.alarm.Wake()
		}
	})
}

// partition parts n and some others from the rest, for long enough that each side goes on alone.
func (n *node) partition() {
	w := n.w
	if w.parted {
		return
	}
	w.parted = true
	for _, g := range w.gateways {
		if g == n || oneIn(w.Rand, 3) {
			w.logf("%v is parted from the rest", g)
			g.side = 1
			g.sides |= 1 << w.partings
		}
	}
	w.partings++
	for _, e := range w.islandEnds {
		if !e.node.reaches(e.peer.node) {
			e.conn.mayEnd = true
			e.sever()
		}
	}
	w.After(3*stallTimeout, func() {
		w.parted = false
		for _, g := range w.gateways {
			g.side = 0
		}
	})
}

// move makes a planned move, unless the machine finds that it cannot.
func (n *node) move(what string, begin func() error) {
	if n.halted {
		return
	}
	before := n.ends()
	err := begin()
	n.w.logf("%v %s: %v", n, what, err)
	if err != nil && !errors.Is(err, domain.ErrBusy) && !errors.Is(err, domain.ErrNoPlace) {
		n.w.fail(stalled, "%v cannot move: %v", n, err)
	}
	for _, e := range before {
		e.conn.mayEnd = e.conn.mayEnd || e.mcs.Ended()
	}
	n.alarm.Wake()
}

func (n *node) drain() { n.move("drains", n.Drain) }

func (n *node) moveChild() {
	child, to := pick(n.w.Rand, n.w.gateways...), pick(n.w.Rand, n.w.gateways...)
	if child.up != nil {
		parent := child.up.upper
		parent.move("moves "+child.name+" below "+to.name, func() error { return parent.Move(child.id(), to.id()) })
	}
}

func (n *node) abdicate() {
	top := n.top()
	if ends := top.ends(); len(ends) > 0 {
		heir := pick(n.w.Rand, ends...).peer.node
		top.move("abdicates to "+heir.name, func() error { return top.Abdicate(heir.id()) })
	}
}

// stopWithNoHandover closes the connections to the gateways below one by one, and then ends.
func (n *node) stopWithNoHandover() {
	w := n.w
	if n.halted {
		return
	}
	w.logf("%v stops with no handover", n)
	for _, e := range n.ends() {
		e.conn.mayEnd = true
	}
	for _, other := range w.nodes {
		other.doomed = other.doomed || other.gateway() == n
	}
	for _, u := range w.users {
		if u.node.gateway() == n {
			u.depart()
			u.cutOff = true
		}
	}
	n.Retire()
	n.alarm.Wake()
	top := n.Top()
	for _, e := range n.ends() {
		if !e.mcs.Upward() {
			n.Disconnect(e.mcs, mcspdu.ReasonUserRequested, nil)
			n.alarm.Wake()
			w.Run(upTo(w.Rand, time.Millisecond))
		}
	}
	if !top {
		w.RunUntil(progressLimit, w.atRest)
	}
	n.kill()
}

// restart is a SIGTERM and a new start. All that the gateway's own users have sent must arrive.
func (n *node) restart() {
	w := n.w
	n.drain()
	drained := w.RunUntil(progressLimit, func() bool { return n.halted || (n.Drained() && w.atRest()) })
	if !drained && !w.overlapped {
		w.fail(slowRepair, "%v has not drained", n)
	}
	if !drained || n.halted || n.up == nil {
		return
	}
	n.leave()
	w.RunUntil(time.Second, w.atRest)
	if parents := w.liveGateways(); len(parents) > 0 {
		addGateway(w.users[0], pick(w.Rand, parents...))
	}
}

// leave closes a gateway that has no other below it.
func (n *node) leave() {
	w := n.w
	n.AnnounceLeaving()
	n.alarm.Wake()
	w.RunUntil(2*time.Second, func() bool { return !n.Expected() })
	if n.Expected() || n.up == nil || !n.Drained() {
		n.stopWithNoHandover()
		return
	}
	n.Retire()
	n.up.mayEnd = true
	n.up.closeFromBelow()
	w.RunUntil(progressLimit, n.up.downLink.Ended)
	n.halted = true
	n.dead = true
}

func (n *node) mayPartFrom(other *node) bool {
	return n != other && (n.w.overlapped || n.sides != other.sides)
}

// checkReallyGone fails if the user is told of the detach of one that it should still have.
func (u *user) checkReallyGone(id mcspdu.UserID) {
	w := u.w
	if !w.returning || w.idsMayRepeat() || u.stopped {
		return
	}
	for _, other := range w.users {
		together := u.node.mergedWith(other.node) != forever && !other.node.gateway().mayPartFrom(u.node.gateway())
		if other.id == id && other.departedAt == 0 && together {
			w.fail(falseDetach, "%v was told that %v has gone", u, other)
		}
	}
}

// togetherGroups returns sets of users, each of which has had one top at a time. A top that
// dies or is parted from the others may have ordered what they order again.
func (w *world) togetherGroups() (groups [][]*user) {
	if !w.returning {
		return [][]*user{w.users}
	}
	for _, u := range w.users {
		if u.node.gateway().diedAt != 0 {
			continue
		}
		i := slices.IndexFunc(groups, func(group []*user) bool { return !slices.ContainsFunc(group, u.wasPartedFrom) })
		if i < 0 {
			groups = append(groups, nil)
			i = len(groups) - 1
		}
		groups[i] = append(groups[i], u)
	}
	return groups
}

func (u *user) wasPartedFrom(other *user) bool {
	told := u.toldBetween(other, 0, forever) || other.toldBetween(u, 0, forever)
	return u.node.gateway().mayPartFrom(other.node.gateway()) && (told || u.stopped || other.stopped || !u.gotDataFrom(other))
}

// toldBetween reports whether the user was told of another's detach between two times.
func (u *user) toldBetween(other *user, from, to stamp) bool {
	return slices.ContainsFunc(u.toldGone[other.id], func(at stamp) bool { return from < at && at < to })
}

// diedWith reports whether the node died so soon after a user came that the news may have died too.
func (n *node) diedWith(u *user) bool { return n.dead && n.diedAt < u.attachTime+longestNews }

func (u *user) gotDataFrom(other *user) bool {
	return slices.ContainsFunc(u.w.messages, func(m *message) bool { return m.sender == other && u.got(m) != 0 })
}

// wasApartFor reports whether the user may miss m, because its sender was in another domain and the
// user was told so after the last that it got of that stream had been sent.
func (u *user) wasApartFor(m *message, lastGot stamp) bool {
	here, there := u.node.gateway(), m.sender.node.gateway()
	if !u.w.returning || !here.mayPartFrom(there) {
		return false
	}
	apart := here.dead || there.dead || here.top() != there.top()
	before := apart || m.sentAt < max(here.lastMerge, there.lastMerge)
	// One that came or left while they were apart has not been told.
	knows := u.toldBetween(m.sender, lastGot, forever) || u.stopped || lastGot == 0
	return before && knows
}
