package transfer

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// A session is one run of one sender, as a receiver sees it. It outlives
// connections. Its methods run on the receiver's goroutine and never wait for
// slow disk work, since MCS drops a user that stops reading.
type session struct {
	call     call
	sender   mcs.UserID // 0 until greeted on this connection
	heard    time.Time
	orphaned bool // the sender has detached, or this receiver has
	observer Observer
	tree     *tree
	state    *stateDir
	stateErr error     // why there is no state, and so every entry fails
	outbox   []message // for the sender

	verdicts map[int][]verdict // of the batches that are seen and not settled
	tally    report
	failures []failure // the first few

	begun     bool   // an offer has come
	round     round  // the latest question
	next      *offer // waits to be examined
	polled    bool   // waits for a report
	announced bool   // the sender has been told that all is finished
	examining bool
	batch     *batch
	writing   *item   // has its file open
	whole     []*item // wait to be committed
	dirty     bool    // names wait to be synced

	ctx    context.Context // of disk work
	cancel context.CancelFunc
	busy   bool
	done   chan func() // what to do with the outcome of disk work
}

func (s *session) say(m message) { s.outbox = append(s.outbox, m) }

// greet starts the dialogue afresh, after either end has reconnected.
func (s *session) greet(sender mcs.UserID, c *call, h *hello) {
	s.call = *c
	s.sender = sender
	s.round = 0
	s.polled = false
	s.next = nil
	s.orphaned = false
	s.announced = false
	s.outbox = append(s.outbox[:0], h)
	for i := range s.failures {
		s.say(&s.failures[i])
	}
}

func (s *session) handle(m message) {
	switch m := m.(type) {
	case *offer:
		switch {
		case m.batch >= s.call.batches:
		case m.round > s.round:
			s.round = m.round
			s.next = m
			s.polled = false
			s.begun = true
		case s.next == nil && !s.examining:
			s.sayWant() // a repeat for a newcomer, or for one that was thought silent
		}
	case *poll:
		s.round = m.round
		s.next = nil
		s.polled = true
	case *chunk:
		if it := s.batch.at(m.offset); it != nil {
			s.take(it, m.offset-it.start, m.data)
		}
	case *seal:
		if it := s.batch.at(0); it != nil && it.kind == kindStream {
			s.seal(it, m)
		}
	case *withdrawal:
		if it := s.batch.at(m.offset); it != nil {
			s.abandon(it, errors.New("withdrawn by the sender: "+m.reason))
		}
	}
}

func (s *session) sayWant() {
	w := &want{round: s.round}
	if s.batch != nil && s.batch.round == s.round {
		w.lacks = s.batch.lacks()
	}
	s.say(w)
}

func (s *session) take(it *item, offset int64, data []byte) {
	if it.kind == kindStream && offset != it.have.size() {
		s.abandon(it, errStreamSpent)
		return
	}
	if s.writing != it {
		s.stopWriting()
		s.writing = it
	}
	if err := it.write(offset, data); err != nil {
		s.abandon(it, err)
	} else if it.whole() {
		s.queue(it)
	}
}

func (s *session) seal(it *item, m *seal) {
	if m.size != it.have.size() {
		s.abandon(it, errStreamSpent)
		return
	}
	it.kind = kindFile
	it.size = m.size
	it.sum = m.sum
	s.queue(it)
}

func (s *session) queue(it *item) {
	s.stopWriting()
	if !it.closed {
		it.closed = true
		s.whole = append(s.whole, it)
	}
}

func (s *session) stopWriting() {
	if it := s.writing; it != nil {
		s.writing = nil
		if err := it.close(); err != nil {
			s.abandon(it, err)
		}
	}
}

// flush brings the checkpoint up to date while data comes slowly.
func (s *session) flush() {
	if it := s.writing; it != nil {
		if err := it.flush(); err != nil {
			s.abandon(it, err)
		}
	}
}

// abandon gives a file up and frees its space, which the others may need.
func (s *session) abandon(it *item, why error) {
	if s.writing == it {
		s.writing = nil
	}
	_ = it.close() // its content is thrown away
	s.state.discard(it.path)
	it.fail(why)
	s.record(s.batch, it)
	if it.extent() > blockSize && s.batch.round == s.round {
		s.sayWant()
	}
}

// record takes over what was found out about an item.
func (s *session) record(b *batch, it *item) {
	if *it.record != pending {
		return
	}
	if it.verdict == pending {
		if it.err != nil {
			s.observer.tell(Event{Kind: Notice, Path: it.path, Detail: "starting again: " + withoutPath(it.err).Error()})
			it.err = nil
			it.have = nil
		}
		return
	}
	*it.record = it.verdict
	it.closed = true
	s.dirty = s.state != nil
	if it.kind != kindDirectory {
		b.open--
	}
	if it.verdict == failed {
		s.recordFailure(it.path, it.err)
	} else if it.hasData() {
		s.tally.files++
		s.tally.bytes += it.size
		kind := Received
		if it.verdict == present {
			kind = Present
		}
		s.observer.tell(Event{Kind: kind, Path: it.path, Bytes: it.size, SHA256: hex.EncodeToString(it.sum[:])})
	}
}

func (s *session) recordFailure(path string, err error) {
	f := failure{path, withoutPath(err).Error()}
	s.observer.tell(Event{Kind: Failed, Path: path, Detail: f.reason})
	s.tally.failed++
	if len(s.failures) < maxFailures {
		s.failures = append(s.failures, f)
		s.say(&f)
	}
}

// status is a report of round 0.
func (s *session) status() *report {
	r := &report{files: s.tally.files, bytes: s.tally.bytes, failed: s.tally.failed}
	if s.batch != nil {
		for _, it := range s.batch.items {
			if *it.record == pending {
				r.bytes += it.have.size()
			}
		}
	}
	return r
}

func (s *session) sayReport(n round) {
	r := s.status()
	r.round = n
	r.settled = slices.Clone(s.tally.settled[:min(len(s.tally.settled), maxSpans)])
	s.say(r)
}

func (s *session) settledBelow(batch int) bool { return s.tally.settled.covers(span{0, int64(batch)}) }

// finished reports whether every entry has its verdict, and is on disk.
func (s *session) finished() bool { return s.settledBelow(s.call.batches) && !s.dirty }

func (s *session) err() error {
	if s.tally.failed == 0 {
		return nil
	}
	f := s.failures[0]
	more := ""
	if s.tally.failed > 1 {
		more = fmt.Sprintf(" (and %d more)", s.tally.failed-1)
	}
	return fmt.Errorf("%s: %s%s", f.path, f.reason, more)
}
