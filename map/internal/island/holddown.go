package island

import "time"

const (
	// After a failure a flow stays on unicast for a hold-down, which doubles unless
	// the path had been sound for stableAfter.
	minHoldDown = time.Second
	maxHoldDown = 64 * time.Second
	stableAfter = 30 * time.Second

	// A test of the group lasts testTime from its first datagram. The group must bring
	// testShare of what the connection does meanwhile. A path that loses packets falls
	// short of that, and so does one on which they come later and later.
	testTime  = 250 * time.Millisecond
	testShare = 0.85
)

// traffic counts the octets of packets that have come to a node.
type traffic struct {
	arrived uint64 // by either path, each once
	heard   uint64 // from a group, but for repairs
	repeats uint64 // repairs, and what the connection brings after the group has
}

func (t *traffic) add(more traffic) {
	t.arrived += more.arrived
	t.heard += more.heard
	t.repeats += more.repeats
}

func (t *traffic) since(before traffic) traffic {
	return traffic{t.arrived - before.arrived, t.heard - before.heard, t.repeats - before.repeats}
}

// A rate is in octets a second.
type rate float64

func rateOf(octets uint64, d time.Duration) rate { return rate(float64(octets) / d.Seconds()) }

// A holdDown keeps flows on unicast after their multicast path has failed.
//
// A path that is overrun takes more than a wait. The node leaves the group, whose flood would
// crowd out its connection. After the wait it joins for a short test, in which it only
// listens, so that the sender does not slow down for it.
type holdDown struct {
	length time.Duration
	until  time.Time

	overrun    bool      // the path has yet to pass a test
	testFrom   time.Time // zero until the test has had a datagram
	testBefore traffic
}

// extend begins a hold-down that is twice as long as the last.
func (h *holdDown) extend(now time.Time) {
	h.length = min(max(2*h.length, minHoldDown), maxHoldDown)
	h.repeat(now)
}

func (h *holdDown) repeat(now time.Time) {
	h.until = now.Add(h.length)
	h.testFrom = time.Time{}
}

// holds reports whether flows must stay on unicast.
func (h *holdDown) holds(now time.Time) bool { return h.overrun || now.Before(h.until) }

// absentUntil returns until when the node stays out of the group, or the zero time.
func (h *holdDown) absentUntil(now time.Time) time.Time {
	if h.overrun && now.Before(h.until) {
		return h.until
	}
	return time.Time{}
}

// hear notes that a datagram has come from the group, which may begin a test.
func (h *holdDown) hear(now time.Time, total traffic) {
	if h.overrun && h.testFrom.IsZero() && !now.Before(h.until) {
		h.testFrom = now
		h.testBefore = total
	}
}

// A verdict is what a test has shown.
type verdict uint8

const (
	notOver verdict = iota
	passed
	failed
	tooLittleSent
)

// finishTest ends a test that has run its time, and lifts or renews the hold-down by its
// verdict. To pass, the group must have brought at least the given rate: a stream that is
// slower than the path was says nothing about it.
func (h *holdDown) finishTest(now time.Time, total traffic, least rate) verdict {
	elapsed := now.Sub(h.testFrom)
	if h.testFrom.IsZero() || elapsed < testTime {
		return notOver
	}
	t := total.since(h.testBefore)
	keptUp := float64(t.heard) >= testShare*float64(t.arrived)
	switch {
	case keptUp && rateOf(t.heard, elapsed) >= least:
		h.overrun = false
		h.testFrom = time.Time{}
		return passed
	case rateOf(t.arrived, elapsed) < least:
		h.repeat(now)
		return tooLittleSent
	}
	h.extend(now)
	return failed
}
