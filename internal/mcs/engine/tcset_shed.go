package engine

import (
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// This file keeps a slow peer from holding back the senders of unreliable data.
//
// A TC is late once such data has waited in its queue from one inspection to the next. It then
// holds no credit for any, and takes more only while little waits. Until then only what passes
// freeUnreliable holds credit, so a live stream never waits, and a bulk sender goes at the pace
// of the peers that are not late.
const (
	freeUnreliable = 1 << 20
	lateQueue      = 32 << 10
)

var _ domain.Shedder = (*tcSet)(nil)

// shedding is what a TC knows of the unreliable data in its queue.
type shedding struct {
	put, taken int64 // running totals of octets
	putBefore  int64 // at the last inspection
	late       bool
	shed       bool // some, since the last inspection
}

func (s *shedding) queued() int64 { return s.put - s.taken }

// mayShed is false for a terminal's own uplink. That is the way to all its receivers, so its
// sender may as well wait.
func (ts *tcSet) mayShed() bool { return !ts.domain.cfg.Dependent || !ts.link.Upward() }

// Sheds implements domain.Shedder.
func (ts *tcSet) Sheds(p mcspdu.Priority) bool {
	s := &ts.tcs[ts.tcFor(p)].shedding
	sheds := s.late && s.queued() > lateQueue
	s.shed = s.shed || sheds
	return sheds
}

// markUnreliable is for a chunk that is about to be queued.
func (s *shedding) markUnreliable(c *chunk) {
	c.unreliable = true
	if s.late || s.queued() < freeUnreliable {
		c.hold = nil
	}
}

// judgeLateness runs at each inspection.
func (t *priorityTC) judgeLateness() {
	s := &t.shedding
	wasLate := s.late
	s.late = s.taken < s.putBefore || s.shed
	s.putBefore = s.put
	s.shed = false
	if wasLate || !s.late {
		return
	}
	for i := range t.queue.Len() {
		if c := t.queue.At(i); c.unreliable {
			c.hold.Release()
			c.hold = nil
		}
	}
}
