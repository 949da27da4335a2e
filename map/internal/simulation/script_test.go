package simulation

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/map/internal/island"
)

// The scripts aim at one hazard each. They assert nothing themselves: the oracle does.
var scripts = []struct {
	name  string
	proxy island.Proxy
	play  func(*world)
}{
	{"AlternateChannels", island.ProxyAuto, func(w *world) { w.alternateChannels(false) }},
	{"AlternateUniform", island.ProxyAuto, func(w *world) { w.alternateChannels(true) }},
	{"AnswerOvertakesQuestion", island.ProxyAuto, (*world).answerQuestions},
	{"PassToken", island.ProxyAuto, (*world).passToken},
	{"ExpelThenSend", island.ProxyAuto, (*world).expelThenSend},
	{"LastUserDetaches", island.ProxyAuto, (*world).detachLastUser},
	{"ReuseProxiedID", island.ProxyAlways, (*world).reuseID},
	{"LongMergeOfProxies", island.ProxyAlways, (*world).mergeWithSenders},
	{"ProxyBelowAMerge", island.ProxyAlways, (*world).sendBelowMerge},
	{"LongPause", island.ProxyAuto, (*world).pauseForLong},
	{"SendBelowAMerge", island.ProxyNever, (*world).sendBelowMerge},
}

// runScripts plays each script for count seeds, on a clean LAN unless it says otherwise.
func runScripts(t *testing.T, count uint64, adapt func(scenario) scenario) {
	for _, script := range scripts {
		t.Run(script.name, func(t *testing.T) {
			runSeeds(t, count, func(seed uint64) scenario { return adapt(calmScenario(seed, script.proxy)) }, script.play)
		})
	}
}

func calmScenario(seed uint64, proxy island.Proxy) scenario {
	return scenario{
		seed: seed, version: mcspdu.Version3, proxies: []island.Proxy{proxy},
		writePause: time.Millisecond, readPause: 200 * time.Microsecond,
	}
}

// star returns a user at a top and at each of its children, all joined to the channels.
func (w *world) star(children int, channels ...*channel) []*user {
	top := w.addGateway()
	users := []*user{top.attach(channels...)}
	for range children {
		users = append(users, top.addChild().attach(channels...))
	}
	return users
}

func plainOn(c *channel, p mcspdu.Priority) draft { return draft{channel: c, priority: p, size: 100} }

func (w *world) alternateChannels(uniform bool) {
	users := w.star(3, w.statics...)
	var drafts []draft
	for _, c := range w.statics[:2] {
		d := plainOn(c, mcspdu.PriorityHigh)
		d.uniform = uniform
		drafts = append(drafts, d)
	}
	for range 20 {
		users[1].send(10, drafts...)
		w.Run(5 * time.Millisecond)
	}
}

// answerQuestions has one user answer another, while a third loses some of the datagrams.
func (w *world) answerQuestions() {
	users := w.star(3, w.statics[0])
	d := plainOn(w.statics[0], mcspdu.PriorityHigh)
	users[3].node.setFaults(simlan.Faults{Loss: 0.1})
	users[2].answerWith(100, d)
	users[1].trickle(100, 5*time.Millisecond, d)
}

// passToken sends a token round. Each holder sends a burst, and gives it to the next.
func (w *world) passToken() {
	users := w.star(3, w.statics[0])
	users[0].node.setFaults(simlan.Faults{Loss: 0.02})
	d := plainOn(w.statics[0], mcspdu.PriorityMedium)
	d.size = 1000
	rounds := 30
	var turn func(i int)
	turn = func(i int) {
		holder, next := users[i], users[1+i%3]
		holder.send(20, d)
		if rounds == 0 {
			return
		}
		rounds--
		next.onToken = func() { turn(next.index) }
		holder.onToken = func() { turn(i) } // The next one may decline.
		holder.give(1, next.id)
	}
	users[1].onToken = func() { turn(1) }
	users[1].grab(1)
	w.await("the last round", func() bool { return rounds == 0 })
}

// expelThenSend has the manager at the top, where a plain tree lets nothing pass an expulsion.
func (w *world) expelThenSend() {
	users := w.star(2, w.statics[0])
	manager, expelled := users[0], users[1]
	staying := expelled.node.attach()
	expelled.node.setFaults(simlan.Faults{Loss: 0.1})
	manager.convene()
	c := w.privates[0]
	manager.admit(c, staying.id)
	for range 30 {
		manager.admit(c, expelled.id)
		w.await("join", func() bool { return expelled.joined[c.id] != nil })
		manager.send(3, plainOn(w.statics[0], mcspdu.PriorityTop))
		manager.expel(c, expelled.id)
		manager.send(1, plainOn(c, mcspdu.PriorityTop))
		w.await("expulsion", func() bool { return expelled.joined[c.id] == nil })
	}
}

// detachLastUser makes a request cause an indication, and that a further request: the leave
// of the user's channel. Each is charged to the one before, and all the credit must return.
func (w *world) detachLastUser() { w.star(1, w.statics[0])[1].detach() }

// reuseID has a terminal's data trail its detach, and gives its id to a user elsewhere.
func (w *world) reuseID() {
	w.fewIDs = true
	c := w.statics[0]
	users := w.star(2, c)
	terminal := users[1].node.addTerminal()
	first := terminal.attach()
	terminal.up.plainEnds()[0].tcs[mcspdu.PriorityLow].delay = 20 * time.Millisecond
	first.send(1, plainOn(c, mcspdu.PriorityLow))
	first.detach()
	w.Run(100 * time.Millisecond)
	next := users[2].node.attach()
	for next.id != first.id {
		next.detach()
		next = users[2].node.attach()
	}
	next.trickle(10, 10*time.Millisecond, plainOn(c, mcspdu.PriorityLow))
}

// mergeWithSenders merges a domain of many channels while users in both are sending. Only
// the lower one has receivers, whose top has proxy data both from above and of its own.
// The two flows must not take turns in the middle of a message.
func (w *world) mergeWithSenders() {
	c := w.statics[0]
	upper, lower := w.star(2), w.star(2, c)
	lower[0].joinNew(5000)
	lower[0].node.connect(upper[0].node)
	lower[0].node.up.lowerEnd.setDelays(2 * time.Millisecond)
	lower[0].node.host.Out.Rate = 1_250_000 // The requests, and so the confirms, come one by one.
	upper[1].trickle(60, time.Millisecond, draft{channel: c, priority: mcspdu.PriorityHigh, size: 3 * fullPayload})
	lower[1].trickle(300, 200*time.Microsecond, plainOn(c, mcspdu.PriorityHigh))
}

// sendBelowMerge has a child send while its parent's slow merge is under way.
func (w *world) sendBelowMerge() {
	c := w.statics[0]
	upper, lower := w.star(0, c), w.star(1, c)
	lower[0].node.connect(upper[0].node)
	lower[0].node.up.lowerEnd.setDelays(20 * time.Millisecond)
	lower[1].send(10, plainOn(c, mcspdu.PriorityHigh))
}
