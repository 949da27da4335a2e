package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/map/internal/island"
)

const sendInterval = 10 * time.Millisecond

func survivingScenario(seed uint64) scenario {
	s := calmScenario(seed, island.ProxyAuto)
	s.partners, s.returning, s.keyed = true, true, true
	return s
}

// A meeting is five gateways with a fanout of 2, whose users all send and share a private channel.
type meeting struct {
	*world
	private *channel
	holder  *user
	heard   map[[2]*user]time.Duration // when the first last got the second's data
	longest time.Duration              // between two such times
}

func (w *world) startMeeting() *meeting {
	w.callTime = 5 * time.Millisecond
	top := w.addGateway()
	left, right := top.addChild(), top.addChild()
	for _, n := range []*node{top, left, right, left.addChild(), left.addChild()} {
		n.addTerminal().attach(w.statics...)
	}
	m := &meeting{world: w, holder: w.users[len(w.users)-1], heard: map[[2]*user]time.Duration{}}
	m.holder.grab(1)
	m.holder.convene()
	w.await("the token and the channel", m.holder.answered)
	m.private = w.privates[0]
	for _, u := range w.users[:len(w.users)-1] {
		m.holder.admit(m.private, u.id)
	}
	w.Run(time.Second)
	return m
}

// talk has every user send for a time, and starts to watch for pauses.
func (m *meeting) talk(d time.Duration) {
	clear(m.heard)
	for _, u := range m.activeUsers() {
		drafts := []draft{plainOn(m.statics[0], mcspdu.PriorityHigh), {channel: m.statics[1], priority: mcspdu.PriorityHigh, size: 1000, uniform: true}}
		if u.admittedTo(m.private) {
			drafts = append(drafts, plainOn(m.private, mcspdu.PriorityTop))
		}
		u.trickle(int(d/sendInterval), sendInterval, drafts...)
		u.onData = func(got *message) {
			pair := [2]*user{u, got.sender}
			if last := m.heard[pair]; last != 0 && u.departedAt == 0 && got.sender.departedAt == 0 {
				m.longest = max(m.longest, m.elapsed()-last)
			}
			m.heard[pair] = m.elapsed()
		}
	}
	m.Run(500*time.Millisecond + upTo(m.Rand, time.Second))
}

// checkPause lets the talk end, and fails if any user has paused for too long.
func (m *meeting) checkPause(limit time.Duration) {
	m.Run(limit + 3*time.Second)
	if m.longest >= limit {
		m.fail(slowRepair, "the users paused for %v, and the limit is %v", m.longest, limit)
	}
	if m.holder.active() {
		rival := m.activeUsers()[0]
		rival.grab(1) // The oracle fails a second grabber.
		m.await("the grab", rival.answered)
	}
}

func TestRollingRestartPausesForUnderASecond(t *testing.T) {
	runSeeds(t, 3, survivingScenario, func(w *world) {
		m := w.startMeeting()
		for _, n := range slices.Clone(w.gateways) {
			m.talk(2500 * time.Millisecond)
			for _, u := range w.users {
				if u.node.gateway() == n {
					u.detach()
				}
			}
			w.Run(sendInterval)
			n.restart()
			m.checkPause(time.Second)
		}
	})
}

// The leaf's word that it is leaving reaches a top that has already stepped down.
func TestTopAndLeafStopTogether(t *testing.T) {
	runSeeds(t, 3, survivingScenario, func(w *world) {
		m := w.startMeeting()
		top, leaf := w.gateways[0], w.gateways[2]
		m.talk(3 * time.Second)
		for _, u := range w.users {
			if u.node.gateway() == leaf {
				u.detach()
			}
		}
		w.Run(sendInterval)
		top.drain()
		leaf.leave()
		m.checkPause(time.Second)
	})
}

func TestKilledTopPausesForUnderThreeSeconds(t *testing.T) {
	runSeeds(t, 3, survivingScenario, func(w *world) {
		m := w.startMeeting()
		for _, n := range w.gateways {
			n.setFaults(simlan.Faults{Loss: 0.02})
		}
		m.talk(5 * time.Second)
		w.gateways[0].kill()
		m.checkPause(3 * time.Second)
	})
}

func TestSilentGatewayPausesForUnderTwelveSeconds(t *testing.T) {
	runSeeds(t, 2, survivingScenario, func(w *world) {
		m := w.startMeeting()
		m.talk(14 * time.Second)
		w.gateways[w.seed%2].fallSilent()
		m.checkPause(12 * time.Second)
	})
}

// The sender's gateway dies the moment that its sync has come back, with a receiver behind a slow port.
func TestSyncedDataOutlivesItsSendersGateway(t *testing.T) {
	runSeeds(t, 20, survivingScenario, func(w *world) {
		w.callTime = 5 * time.Millisecond
		w.randomDomain(5)
		sender := pick(w.Rand, w.users...)
		w.Run(time.Second)
		pick(w.Rand, w.gateways...).host.In.Rate = 500_000
		priority := pick(w.Rand, mcspdu.PriorityTop, mcspdu.PriorityLow)
		sender.send(40, draft{channel: w.statics[0], priority: priority, size: 5000, uniform: oneIn(w.Rand, 2)})
		sender.sync(priority)
		sender.node.gateway().kill()
		sender.cutOff = false // So the oracle demands all its data.
	})
}

// A gateway that has been given up on must not tell its senders that everyone has their data.
func TestSyncFailsWhereTheTreeHasBeenParted(t *testing.T) {
	runSeeds(t, 12, survivingScenario, func(w *world) {
		w.callTime = 5 * time.Millisecond
		w.randomDomain(2 + int(w.seed%3))
		w.Run(time.Second)
		sender := pick(w.Rand, w.users...)
		n := sender.node.gateway()
		n.freezeFor(stallTimeout + 8*time.Second)
		w.RunUntil(time.Minute, func() bool { return !n.halted })
		sender.send(1, plainOn(w.statics[0], mcspdu.PriorityHigh))
		sender.sync(mcspdu.PriorityHigh)
		if !sender.inDoubt {
			w.fail(silentGap, "%v was told that all have its data", sender)
		}
		w.Run(2 * time.Second)
		sender.send(1, plainOn(w.statics[0], mcspdu.PriorityHigh))
		sender.sync(mcspdu.PriorityHigh)
		if sender.inDoubt {
			w.fail(stalled, "%v is still in doubt", sender)
		}
	})
}

// A gateway that is frozen holds up no sync of data that it is not sent.
func TestSyncWaitsOnlyForReceivers(t *testing.T) {
	runSeeds(t, 5, survivingScenario, func(w *world) {
		w.randomDomain(4)
		bystander := pick(w.Rand, w.gateways...).addChild()
		w.Run(time.Second)
		bystander.freezeFor(stallTimeout / 2)
		sender := pick(w.Rand, w.users...)
		sender.send(1, plainOn(w.statics[0], mcspdu.PriorityHigh))
		sender.sync(mcspdu.PriorityHigh)
		if !bystander.halted || sender.inDoubt {
			w.fail(stalled, "%v has waited for %v, or is in doubt: %t", sender, bystander, sender.inDoubt)
		}
	})
}

// sync does what Flush does.
func (u *user) sync(p mcspdu.Priority) {
	u.syncing = true
	probe := mcspdu.Data{Uniform: true, Initiator: u.id, Channel: u.own.id, Priority: p, Begin: true, End: true}
	u.w.await("its own channel", u.answered)
	u.node.Data(u.link, []mcspdu.Data{probe}, nil)
	u.node.alarm.Wake()
	u.w.await("the sync", func() bool { return !u.syncing })
}

// A restarted gateway merges with no users. A death at any instant of that costs the others nothing.
func TestDeathWhileANewcomerMerges(t *testing.T) {
	runSeeds(t, 30, survivingScenario, func(w *world) {
		w.callTime = 5 * time.Millisecond
		w.randomDomain(5)
		w.Run(time.Second)
		w.streamToAll()
		victim, parent := pick(w.Rand, w.gateways...), pick(w.Rand, w.gateways...)
		newcomer := parent.addChild()
		newcomer.sides = 1 // If its parent dies, it alone may have to call again.
		w.Run(upTo(w.Rand, 4*time.Millisecond))
		c := newcomer.up
		victim.kill()
		w.Run(progressLimit)
		if victim != parent && c.mergedAt == 0 {
			w.fail(disconnected, "%v has not merged", newcomer)
		}
	})
}
