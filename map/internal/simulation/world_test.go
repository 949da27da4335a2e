package simulation

import (
	"fmt"
	"hash/fnv"
	"runtime/debug"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

// A stamp places an event among all those of a run. Zero is never.
type stamp int32

// before reports whether s has happened, and earlier than t.
func (s stamp) before(t stamp) bool { return s != 0 && s < t }

// A faultKind is one way to break the promise.
type faultKind string

const (
	senderOrder   faultKind = "one sender's order"
	causalOrder   faultKind = "causal order"
	uniformOrder  faultKind = "uniform order"
	controlOrder  faultKind = "order of control and top-priority data"
	topOrder      faultKind = "order through the top"
	afterExpel    faultKind = "private data after an expulsion"
	handoverOrder faultKind = "order across a token's handover"
	afterDetach   faultKind = "data after its sender's detach"
	lost          faultKind = "loss"
	skipped       faultKind = "skipped before a leave"
	gap           faultKind = "gap"
	silentGap     faultKind = "departure not announced"
	repeated      faultKind = "repeat"
	damaged       faultKind = "damage"
	spliced       faultKind = "spliced segments"
	stray         faultKind = "stray delivery"
	falseDetach   faultKind = "live user announced as detached"
	slowRepair    faultKind = "slow repair"
	twoGrabbers   faultKind = "two grabbers"
	unanswered    faultKind = "request not answered"
	stalled       faultKind = "no progress"
	disconnected  faultKind = "healthy node disconnected"
	leftOver      faultKind = "state left over"
	aborted       faultKind = "run aborted"
)

// acrossFlows are the faults that only wire.Features.Order prevents.
var acrossFlows = []faultKind{senderOrder, causalOrder, uniformOrder, controlOrder, topOrder, afterExpel, handoverOrder, skipped}

type fault struct {
	kind   faultKind
	at     time.Duration
	detail string
}

func (f fault) String() string { return fmt.Sprintf("%s, at %v: %s", f.kind, f.at, f.detail) }

// A world is one run of a scenario.
type world struct {
	*simlan.LAN
	scenario
	start  time.Time
	last   stamp
	faults []fault // the first of each kind

	nodes    []*node
	gateways []*node
	users    []*user
	statics  []*channel
	privates []*channel
	groups   uint16 // counts the addresses given out
	failures

	messages  []*message // data and requests, by serial number
	requests  map[subject][]*message
	handovers map[mcspdu.TokenID]*handover
	mergedAt  stamp // when a domain with users last began to merge
}

// run plays a script, lets the conference finish, and has the oracle judge it.
func run(s scenario, script func(*world)) (w *world) {
	w = &world{
		LAN: simlan.New(s.seed), scenario: s,
		requests: map[subject][]*message{}, handovers: map[mcspdu.TokenID]*handover{},
	}
	w.start = w.Now()
	for id := range mcspdu.ChannelID(3) {
		w.statics = append(w.statics, &channel{id: id + 1})
	}
	defer func() {
		if cause := recover(); cause != nil {
			w.fail(aborted, "%v\n%s", cause, debug.Stack())
		}
	}()
	w.logf("%+v", s)
	script(w)
	w.finish()
	return w
}

func (w *world) stamp() stamp {
	w.last++
	return w.last
}

func (w *world) elapsed() time.Duration { return w.Now().Sub(w.start) }

func (w *world) logf(format string, args ...any) {
	if *trace {
		fmt.Printf("%11.6f %s\n", w.elapsed().Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) found(kind faultKind) bool {
	return slices.ContainsFunc(w.faults, func(f fault) bool { return f.kind == kind })
}

// fail records a fault. The run goes on, so that one kind does not hide another.
func (w *world) fail(kind faultKind, format string, args ...any) {
	if w.unorderedShare > 0 && slices.Contains(acrossFlows, kind) {
		return
	}
	if !w.found(kind) {
		f := fault{kind, w.elapsed(), fmt.Sprintf(format, args...)}
		w.faults = append(w.faults, f)
		w.logf("FAULT %v", f)
	}
}

// must aborts the run on an error.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// await aborts the run unless done comes true within the progress limit.
func (w *world) await(what string, done func() bool) {
	if !w.RunUntil(progressLimit, done) {
		panic(fmt.Sprintf("%s: not within %v", what, progressLimit))
	}
}

// idsMayRepeat reports whether a dynamic id can have had two meanings so far.
func (w *world) idsMayRepeat() bool { return w.fewIDs || w.mergedAt != 0 }

// digest sums up a run.
func (w *world) digest() uint64 {
	h := fnv.New64()
	for _, n := range w.gateways {
		fmt.Fprint(h, n.host.Sent, n.counters)
	}
	for _, u := range w.users {
		fmt.Fprint(h, u.id, u.gotAt)
	}
	fmt.Fprint(h, w.Now(), w.faults)
	return h.Sum64()
}
