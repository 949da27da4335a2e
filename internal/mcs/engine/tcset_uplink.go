package engine

import (
	"cmp"
	"slices"
	"time"
)

// This file keeps a provider from being dropped in place of a slow receiver below it.
//
// TCP reopens a window only in large steps, so from above a slow subtree looks like a dead
// one. A sign of life, which is a repeated ErectDomainRequest, says otherwise. But anyone can
// send those, so they count only for a while. After that the provider reads beyond its quota,
// which no stuck peer can imitate. The slow receiver falls behind by as much, and is dropped
// here if that goes too far.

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
	released  int64         // of its quota, at the last inspection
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

// keepUplink sends a sign of life, and reads ahead where that is overdue. It runs at each
// inspection while the upward link's input is held back. A program with no other connection
// is itself the receiver, and does either only while its users move.
func (ts *tcSet) keepUplink(elapsed time.Duration) {
	d := ts.domain
	alive := d.moved || len(d.connections) > 1
	for _, t := range ts.tcs {
		_, released := t.quota.state()
		alive = alive || released != t.arrivals.released
		t.arrivals.released = released
	}
	if alive {
		ts.sendSignOfLife()
	}
	for _, t := range ts.tcs {
		if blocked, _ := t.quota.state(); !blocked {
			continue
		}
		t.addWait(elapsed)
		if t.arrivals.overdue(d.StallTimeout()) && alive {
			ts.readAhead(t)
		}
	}
}

// sendSignOfLife restates the height (11.8), which changes nothing at any provider.
func (ts *tcSet) sendSignOfLife() {
	reported := ts.erect.SubHeight > 0
	if reported && ts.tcs[0].queue.Len() == 0 {
		erect := ts.erect
		ts.SendControl(&erect)
	}
}

// addWait counts time for which t has been blocked. The count starts anew whenever enough
// has arrived to satisfy the higher provider.
func (t *priorityTC) addWait(elapsed time.Duration) {
	a := &t.arrivals
	if arrived := arrivedOn(t); arrived >= a.due {
		*a = arrivals{released: a.released, due: arrived + leastTake}
	}
	a.waited += elapsed
}

// overdue reports whether the TC has been blocked for the timeout, with too little arriving
// for the higher provider to keep it.
func (a *arrivals) overdue(timeout time.Duration) bool {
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
