package transfer

import (
	"errors"
	"slices"
)

// advance starts the next piece of disk work, if none is under way. The order of
// the cases is what lets each rely on the ones before it.
func (s *session) advance() {
	for !s.busy {
		switch {
		case len(s.whole) > 0:
			s.commit()
		case s.batch != nil && (s.next != nil || s.polled || s.batch.open == 0):
			s.retire()
		case s.next != nil:
			s.examine()
		case s.dirty && (s.polled || s.settledBelow(s.call.batches)):
			s.sync()
		case s.polled:
			s.polled = false
			s.sayReport(s.round)
		case !s.announced && s.finished():
			// The poll may be far off, and this receiver be stopped before it.
			s.announced = true
			s.sayReport(0)
		default:
			return
		}
	}
}

// start runs work on a goroutine of its own, and afterwards runs then on the
// receiver's goroutine.
func (s *session) start(work, then func()) {
	s.busy = true
	go func() {
		work()
		s.done <- func() {
			s.busy = false
			then()
		}
	}()
}

func (s *session) examine() {
	o := s.next
	s.next = nil
	if n := int64(o.batch); s.tally.settled.covers(span{n, n + 1}) {
		s.sayWant()
		return
	}
	if len(s.verdicts[o.batch]) != len(o.entries) {
		s.verdicts[o.batch] = make([]verdict, len(o.entries))
	}
	b := newBatch(o, s.verdicts[o.batch])
	s.examining = true
	s.start(func() {
		if s.beginErr == nil {
			s.destination.examine(s.ctx, b.admit())
			return
		}
		for _, it := range b.items {
			it.fail(s.beginErr)
		}
	}, func() {
		s.batch = b
		s.examining = false
		for _, it := range b.items {
			s.record(b, it)
			if it.takesData() && it.whole() {
				s.queue(it)
			}
		}
		if b.round == s.round && s.next == nil {
			s.sayWant()
		}
	})
}

// commit takes all files that became whole during the last commit, so that the
// number of syncs falls as they get slower.
func (s *session) commit() {
	b := s.batch
	items := s.whole
	s.whole = nil
	s.start(func() { s.destination.commit(s.ctx, items) }, func() {
		for _, it := range items {
			s.record(b, it)
		}
	})
}

// retire ends the round of a batch. Its directories get their modes and times only
// once all that they hold has arrived: a later file would change the time, or be
// barred by the mode.
func (s *session) retire() {
	s.stopWriting()
	b := s.batch
	s.batch = nil
	var last []*item
	if b.open == 0 && s.settledBelow(b.number) {
		last = slices.DeleteFunc(b.items, func(it *item) bool { return it.closed })
	}
	anyFailed := s.tally.failed > 0
	s.start(func() { s.destination.complete(s.ctx, last, anyFailed) }, func() {
		for _, it := range last {
			s.record(b, it)
		}
		if !slices.Contains(s.verdicts[b.number], pending) {
			delete(s.verdicts, b.number)
			s.tally.settled = s.tally.settled.add(span{int64(b.number), int64(b.number) + 1})
		}
	})
}

func (s *session) sync() {
	var err error
	s.start(func() { err = s.destination.sync() }, func() {
		s.dirty = false
		if err != nil {
			s.recordFailure(".", errors.New("sync: "+withoutPath(err).Error()))
		}
	})
}

// close stops disk work, and leaves what is unfinished to be resumed. With tidy
// set, a state that holds nothing but the receiver's identity is removed.
func (s *session) close(tidy bool) {
	s.cancel()
	if s.busy {
		<-s.done // its outcome is found on disk by the next attempt
	}
	s.stopWriting()
	if it := s.batch.at(0); it != nil && it.kind == kindStream {
		it.sink.discard()
	}
	if s.beginErr == nil {
		s.destination.end(tidy)
	}
}
