package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/island"
)

// A rig is a plain tree of a top and two children, with a user at each, whose TCs a test
// may tamper with before they write.
type rig struct {
	*world
	top, left, right *user
	plain, uniform   draft
}

func newRig(w *world) rig {
	users := w.star(2, w.statics...)
	r := rig{world: w, top: users[0], left: users[1], right: users[2], plain: plainOn(w.statics[0], mcspdu.PriorityTop)}
	r.uniform = r.plain
	r.uniform.uniform = true
	return r
}

// down returns the top-priority TC from the top to the left child.
func (r rig) down() *tc { return &r.left.node.up.plainEnds()[1].tcs[mcspdu.PriorityTop] }

func (t *tc) lose(i int) {
	t.queue[i].hold.Release()
	t.queue = slices.Delete(t.queue, i, i+1)
	t.onTheWay--
}

func (t *tc) swapFirstTwo() { t.queue[0], t.queue[1] = t.queue[1], t.queue[0] }

// swapAfter holds the TC back while something happens, and then swaps its first two PDUs.
func (r rig) swapAfter(happen func()) {
	t := r.down()
	t.writing = true
	happen()
	r.Run(10 * time.Millisecond)
	t.swapFirstTwo()
	t.write()
}

var sabotages = map[faultKind]func(r rig){
	senderOrder: func(r rig) {
		r.swapAfter(func() { r.top.send(2, r.plain, plainOn(r.statics[1], mcspdu.PriorityTop)) })
	},
	causalOrder: func(r rig) {
		r.right.answerWith(1, r.plain)
		r.swapAfter(func() { r.top.send(1, r.plain) })
	},
	uniformOrder: func(r rig) {
		r.swapAfter(func() {
			r.top.send(1, r.uniform)
			r.right.send(1, r.uniform)
		})
	},
	topOrder: func(r rig) { r.swapAfter(func() { r.right.send(2, r.uniform, r.plain) }) },
	controlOrder: func(r rig) {
		r.swapAfter(func() {
			r.right.send(1, r.plain)
			r.right.detach()
		})
	},
	lost: func(r rig) {
		r.top.send(1, r.plain)
		r.down().lose(0)
	},
	skipped: func(r rig) {
		r.top.send(2, r.plain)
		r.down().lose(0)
		r.Run(time.Second)
		r.left.leave(r.plain.channel)
	},
	gap: func(r rig) {
		r.top.send(3, r.plain)
		r.down().lose(1)
	},
	spliced: func(r rig) {
		r.top.send(2, draft{channel: r.statics[0], unreliable: true, size: 100, extraSegments: 1})
		r.down().lose(1)
		r.down().lose(1)
	},
	repeated: func(r rig) {
		r.top.send(1, r.plain)
		r.down().push(r.down().queue[0].octets, nil)
	},
	damaged: func(r rig) {
		r.top.send(1, r.plain)
		r.down().queue[0].octets[50]++
	},
	silentGap: func(r rig) {
		r.top.detach()
		r.down().lose(0)
	},
	unanswered: func(r rig) {
		r.left.grab(1)
		r.await("the confirm", func() bool { return len(r.down().queue) > 0 })
		r.down().lose(0)
	},
	twoGrabbers: func(r rig) {
		r.top.grab(1)
		r.left.grab(1)
		r.left.node.up.plainEnds()[1].SendControl(&mcspdu.TokenGrabConfirm{Initiator: r.left.id, Token: 1, Status: mcspdu.TokenSelfGrabbed})
	},
	stray: func(r rig) {
		r.left.node.up.plainEnds()[1].SendControl(&mcspdu.ChannelAdmitIndication{Initiator: r.top.id, Channel: 1001, Users: []mcspdu.UserID{r.left.id}})
	},
	stalled: func(r rig) {
		r.down().writing = true
		r.top.send(1, r.plain)
	},
	disconnected: func(r rig) {
		r.top.node.Disconnect(r.left.node.up.downLink, mcspdu.ReasonProviderInitiated, nil)
	},
}

func TestOracleCatchesAFaultyConnection(t *testing.T) {
	for kind, sabotage := range sabotages {
		t.Run(string(kind), func(t *testing.T) {
			w := run(calmScenario(1, island.ProxyNever).withoutIslands(), func(w *world) { sabotage(newRig(w)) })
			if !w.found(kind) {
				t.Errorf("the oracle found only %v", w.faults)
			}
		})
	}
}
