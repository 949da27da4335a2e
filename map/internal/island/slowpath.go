package island

import (
	"fmt"
	"time"
)

// This file is self-tuning by rate (A.8.4).
//
// A multicast sender warns a receiver whose path holds the group back (reliable/lag.go). That
// node measures what the group brings it, and tries unicast. A copy of its own costs its
// neighbour's port, so it stays there only if that is faster.

const (
	// A node acts on warnings that have gone on for warnedFor, with no gap of warningLife.
	warnedFor   = 400 * time.Millisecond
	warningLife = 1500 * time.Millisecond
	// Datagrams that come in larger batches than this, on average, have waited for this node
	// and not for the network. Unicast would give it more work still.
	maxMeanBatch = 16

	// Unicast has helped once it has brought trialGain times what the group would have, in no
	// less than minTrial, and trialSlack more. The slack is what a port lets through at once.
	trialGain  = 1.2
	trialSlack = 32 << 10
	minTrial   = time.Second
	// It is given maxTrial for that. A pause of trialPause in the data starts it anew.
	maxTrial   = 3 * time.Second
	trialPause = 2 * time.Second

	// After a trial in vain, warnings are ignored for a time that doubles.
	minTrialRest = 16 * time.Second
	maxTrialRest = 512 * time.Second

	// The path has mended when a test brings mendedGain times its old rate. That rate is
	// forgotten when no test has borne it out for slowMemory.
	mendedGain = 1.5
	slowMemory = 5 * time.Minute
)

const slowReason = "multicast is too slow here"

// A slowPath is what a node knows of the rate at which multicast reaches it. Other receivers
// get more from the same sender, so the limit lies near this node, and holds for all its flows.
type slowPath struct {
	traffic  traffic // of all flows that have a group
	warnings warnings

	limit    rate   // what the groups brought when this node last held one back
	reason   string // says so
	knownAt  time.Time
	trial    *trial // nil unless unicast has yet to show that it helps
	holdDown holdDown
	mended   time.Time

	rest      time.Duration
	restUntil time.Time
}

// warnings is a run of them, and what has come from the groups since the first.
type warnings struct {
	first, last time.Time
	before      traffic

	datagrams, batches int
	batchAt            time.Time
}

// A trial measures unicast.
type trial struct {
	length      time.Duration
	first, last progress
}

// progress is how many octets had arrived at some time.
type progress struct {
	at     time.Time
	octets uint64
}

// hear notes a datagram from a group.
func (s *slowPath) hear(now time.Time) {
	s.holdDown.hear(now, s.traffic)
	w := &s.warnings
	w.datagrams++
	if !now.Equal(w.batchAt) {
		w.batchAt = now
		w.batches++
	}
}

// add takes in a warning. Once there have been enough, it returns the rate of a path that
// is slow, and otherwise zero.
func (w *warnings) add(now time.Time, total traffic) rate {
	if now.Sub(w.last) >= warningLife {
		*w = warnings{first: now, before: total}
	}
	w.last = now
	elapsed := now.Sub(w.first)
	if elapsed < warnedFor {
		return 0
	}
	t := total.since(w.before)
	ownBacklog := w.datagrams > maxMeanBatch*w.batches
	*w = warnings{first: now, last: now, before: total}
	if ownBacklog {
		return 0
	}
	return rateOf(t.heard+t.repeats, elapsed)
}

// warned takes in a multicast sender's warning, and may begin a trial.
func (in *inLeg) warned(now time.Time) {
	is := in.flow.is
	s := &is.slow
	if in.path != byMulticast || s.holdDown.holds(now) {
		return
	}
	limit := s.warnings.add(now, s.traffic)
	resting := now.Before(s.restUntil) && limit > s.limit/2 // A path that is much worse is news.
	if limit == 0 || resting {
		return
	}
	s.limit = limit
	s.reason = fmt.Sprintf("%s: at %.1f Mbit/s it held the others back", slowReason, limit*8/1e6)
	s.knownAt = now
	s.warnings = warnings{}
	start := progress{now, s.traffic.arrived}
	s.trial = &trial{length: in.trialLength(), first: start, last: start}
	if now.Sub(s.mended) >= stableAfter {
		s.holdDown.length = 0
	}
	s.holdDown.overrun = true
	s.holdDown.extend(now)
	is.rebind()
}

// queued reports whether the path is alive behind a long queue, which repairs must cross too.
// Warnings show that the sender hears this node.
func (in *inLeg) queued(now time.Time) bool {
	warned := now.Sub(in.flow.is.slow.warnings.last) < warningLife
	return warned && now.Sub(in.receiver.Heard()) < deadTick
}

// trialLength leaves the higher neighbour time to measure this node against the domain's
// minimum throughput (13.3), which it can do only on the connection. Its interval is one
// step longer for each level below it, and the first may be spoilt by the change of path.
func (in *inLeg) trialLength() time.Duration {
	is := in.flow.is
	if in.link != is.upward {
		return maxTrial
	}
	step := in.link.mcs.Interval()
	return maxTrial + 2*time.Duration(is.cfg.MCS.Height()+1)*step
}

// judgeRate follows the trial of unicast, and after it the tests of multicast.
func (is *Island) judgeRate(now time.Time) {
	s := &is.slow
	switch {
	case !s.holdDown.overrun:
		return
	case now.Sub(s.knownAt) >= slowMemory:
		s.trial = nil
		s.holdDown = holdDown{}
	case s.trial != nil:
		s.judgeTrial(now)
	default:
		s.judgeTest(now)
	}
	if !s.holdDown.overrun {
		is.rebind()
	}
}

func (s *slowPath) judgeTrial(now time.Time) {
	t := s.trial
	s.holdDown.repeat(now) // The flood must not spoil the measurement.
	if s.traffic.arrived == t.last.octets {
		return
	}
	paused := now.Sub(t.last.at) >= trialPause
	t.last = progress{now, s.traffic.arrived}
	if paused {
		t.first = t.last
	}
	elapsed := now.Sub(t.first.at)
	octets := max(t.last.octets-t.first.octets, trialSlack) - trialSlack
	switch {
	case rateOf(octets, max(elapsed, minTrial)) >= trialGain*s.limit:
		s.trial = nil
		s.rest = 0
	case elapsed >= t.length:
		s.trial = nil
		s.holdDown = holdDown{}
		s.rest = min(max(2*s.rest, minTrialRest), maxTrialRest)
		s.restUntil = now.Add(s.rest)
	}
}

func (s *slowPath) judgeTest(now time.Time) {
	switch s.holdDown.finishTest(now, s.traffic, mendedGain*s.limit) {
	case passed:
		s.mended = now
	case failed:
		s.knownAt = now
	case notOver, tooLittleSent:
	}
}
