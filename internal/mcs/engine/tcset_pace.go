package engine

import (
	"fmt"
	"time"
)

// This file judges how fast a tcSet's peer takes its output (13.3).

const (
	// While output waits on a TC, the peer must take leastTake octets of it within
	// takeTimeouts stall timeouts. Nothing that it says or does elsewhere counts instead.
	leastTake    = 64 << 10
	takeTimeouts = 3

	// A peer's host that answers for no data sent in this many stall timeouts is gone.
	silentHostTimeouts = 3

	// provenTake is more than socket buffers hold for a peer that never reads.
	provenTake = 16 << 20
)

// progress is what inspections remember of one TC.
type progress struct {
	backlogged  bool // the queue has not been empty since the last inspection
	unconfirmed bool // the peer's TCP may not have all that was written
	idle        time.Duration
	taken       uint64  // acknowledged by the peer's TCP, at the last inspection
	written     uint64  // to the socket; stands in for taken on one that cannot tell
	density     float64 // PDUs per octet in the latest write

	takeDue  uint64        // what taken must reach next
	takeTime time.Duration // that the peer has spent on it
}

func (ts *tcSet) gauge() *meter { return &ts.meter }

func (ts *tcSet) leaf() bool { return !ts.link.Upward() && ts.link.Height() <= 1 }

func (ts *tcSet) octetsWritten() (octets int64) {
	for _, t := range ts.tcs {
		octets += int64(t.progress.written)
	}
	return octets
}

func (ts *tcSet) drop(cause error) {
	if !ts.closing.Load() {
		ts.suspect()
		ts.abort(cause)
	}
}

func (ts *tcSet) inspect(elapsed time.Duration) bool {
	if ts.closing.Load() {
		return false
	}
	silence := silentHostTimeouts * ts.domain.StallTimeout()
	outstanding := false
	for _, t := range ts.tcs {
		t.judgeLateness()
		p := &t.progress
		if t.queue.Len() > 0 {
			p.unconfirmed = true
		} else if p.unconfirmed {
			p.unconfirmed = unacknowledgedOn(t) > 0
		}
		if p.unconfirmed && vanishedOn(t, silence) {
			ts.abort(fmt.Errorf("transport failed: the peer's host has not answered for %v", silence))
			return false
		}
		outstanding = outstanding || p.unconfirmed
	}
	if ts.link.Upward() {
		return outstanding // 13.3: only what is below can be too slow
	}
	if err := ts.checkPace(elapsed); err != nil {
		ts.drop(err)
		return false
	}
	return outstanding
}

// stallTimeout is the domain's, unless the peer may be a dropped terminal that has called
// again. Then it starts short, and grows by the time that the peer is seen to read.
func (ts *tcSet) stallTimeout() time.Duration {
	full := ts.domain.StallTimeout()
	if ts.octetsWritten() >= provenTake || ts.conn.isGateway() {
		return full
	}
	shortened := max(full>>ts.halvings(), shortestTimeout)
	return min(shortened+ts.readingTime, full)
}

// checkPace times each TC apart, so that control PDUs trickling into a stopped
// peer's socket buffer cannot hide that its data is stuck. A sign of life, or a backlog
// that moves at a higher priority, excuses it (13.3), but only until leastTake is due.
func (ts *tcSet) checkPace(elapsed time.Duration) error {
	signsOfLife := ts.signsOfLife.Load()
	moved := signsOfLife != ts.signsSeen
	ts.signsSeen = signsOfLife
	var backlogged bool
	var pdus float64
	for _, t := range ts.tcs {
		octets, timed := t.measure()
		if !timed {
			continue
		}
		backlogged = true
		moved = moved || octets > 0
		pdus += float64(octets) * t.progress.density
		if err := ts.checkTC(&t.progress, elapsed, moved); err != nil {
			return err
		}
	}
	if !backlogged {
		ts.meter.Rest()
		return nil
	}
	return ts.meter.Add(ts.link, elapsed, pdus)
}

// measure returns what the peer has taken since the last inspection, if output has
// waited all that time.
func (t *priorityTC) measure() (octets uint64, timed bool) {
	if t.queue.Len() == 0 {
		return 0, false
	}
	p := &t.progress
	taken, ok := takenOn(t)
	if !ok {
		taken = p.written
	}
	octets = taken - p.taken
	p.taken = taken
	if p.backlogged {
		return octets, true
	}
	p.backlogged = true
	p.idle = 0
	p.renewTake()
	return 0, false
}

func (p *progress) renewTake() {
	p.takeDue = p.taken + leastTake
	p.takeTime = 0
}

func (ts *tcSet) checkTC(p *progress, elapsed time.Duration, moved bool) error {
	p.idle += elapsed
	p.takeTime += elapsed
	if moved {
		p.idle = 0
		ts.domain.moved = true
	}
	if p.taken >= p.takeDue {
		ts.readingTime += p.takeTime
		p.renewTake()
	}
	timeout := ts.stallTimeout()
	if patience := patienceAt(ts.link.Height(), timeout); p.idle >= patience {
		return stalled(patience)
	}
	if limit := takeTimeouts * timeout; p.takeTime >= limit {
		return fmt.Errorf("%w: took less than %d KiB in %v while output waited", ErrStalled, leastTake>>10, limit)
	}
	return nil
}
