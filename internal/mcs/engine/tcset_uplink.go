package engine

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// This file keeps a provider from being dropped in place of a slow receiver below it.
//
// TCP reopens a window only in large steps, so from above a slow subtree looks like a dead
// one. A pulse says otherwise, but anyone can send those, so they count only for a while.
// After that the provider reads beyond its quota, which no stuck peer can imitate. The
// slow receiver falls behind by as much, and is dropped here if that goes too far.

const (
	readAheadStep = 256 << 10 // at each inspection
	// windowStep is more than must be read to reopen any window. If that brings nothing,
	// the higher provider has nothing waiting.
	windowStep = 4 << 20
	// maxReadAhead bounds what one TC has in flight.
	maxReadAhead = 16 << 20
	// A receiver with this backlog is the one that is being read ahead for.
	farBehind = maxReadAhead / 2
)

// arrivals is what inspections remember of the input of an upward TC.
type arrivals struct {
	released  int64         // of its quota, at the last pulse
	due       uint64        // the count of arrived octets that will satisfy the higher provider
	waited    time.Duration // for that, while blocked
	readAhead int           // octets, in that time
}

// blockedUplink returns the upward tcSet if its input is being held back.
func (d *Domain) blockedUplink() *tcSet {
	if d.uplink == nil || d.uplink.tcSet == nil {
		return nil
	}
	for _, t := range d.uplink.tcSet.tcs {
		if blocked, _ := t.quota.state(); blocked {
			return d.uplink.tcSet
		}
	}
	return nil
}

// showLife runs at each inspection while the upward link's input is held back. A program
// with no other connection is itself the receiver, and shows life only while its users move.
func (ts *tcSet) showLife(elapsed time.Duration) {
	d := ts.domain
	alive := d.moved || len(d.connections) > 1
	for _, t := range ts.tcs {
		_, released := t.quota.state()
		alive = alive || released != t.arrivals.released
		t.arrivals.released = released
	}
	if alive {
		ts.pulse()
	}
	for _, t := range ts.tcs {
		if t.overdue(elapsed, d.StallTimeout()) && alive {
			ts.readAhead(t)
		}
	}
}

// pulse restates the height (11.8). That changes nothing at any provider, and ours takes
// it for a sign of life.
func (ts *tcSet) pulse() {
	reported := ts.erect.SubHeight > 0
	if reported && ts.tcs[0].queue.Len() == 0 {
		erect := ts.erect
		ts.SendControl(&erect)
	}
}

// overdue reports whether t has been blocked for the timeout, with too little arriving
// for the higher provider to keep it.
func (t *priorityTC) overdue(elapsed, timeout time.Duration) bool {
	a := &t.arrivals
	if blocked, _ := t.quota.state(); !blocked {
		return false
	}
	if arrived := arrivedOn(t); arrived >= a.due {
		*a = arrivals{released: a.released, due: arrived + leastTake}
	}
	a.waited += elapsed
	return a.waited >= timeout && a.readAhead < windowStep
}

func (ts *tcSet) readAhead(t *priorityTC) {
	if t.quota.allow(readAheadStep, maxReadAhead) {
		t.arrivals.readAhead += readAheadStep
		return
	}
	below := slices.DeleteFunc(slices.Clone(ts.domain.watched), func(c consumer) bool { return c == ts })
	if len(below) == 0 {
		return
	}
	slowest := slices.MaxFunc(below, func(a, b consumer) int { return cmp.Compare(a.backlog(), b.backlog()) })
	// With a smaller backlog it is not the cause, which then lies in an island.
	if behind := slowest.backlog(); behind >= farBehind {
		slowest.drop(fellBehind(behind))
	}
}

// checkBehind drops a receiver that is far behind and slow. A provider above may be reading
// ahead for it from beyond an island, and would be dropped itself once it could read no more.
func (d *Domain) checkBehind(c consumer, elapsed time.Duration) {
	m := c.gauge()
	behind := c.backlog()
	if d.layer == nil || !c.leaf() || behind < farBehind {
		m.behindFor = 0
		return
	}
	if taken := c.taken(); m.behindFor == 0 || taken-m.takenBefore >= quotaMax {
		m.behindFor = 0
		m.takenBefore = taken
	}
	m.behindFor += elapsed
	if m.behindFor >= takeTimeouts*d.StallTimeout() {
		c.drop(fellBehind(behind))
	}
}

func fellBehind(octets int64) error {
	return fmt.Errorf("%w: fell %d MiB behind", ErrStalled, octets>>20)
}
