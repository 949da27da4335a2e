package transfer

import (
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pack"
	"github.com/mapgw/mapgw/mcs"
)

// A session is one run of one sender, as a receiver sees it. It outlives
// connections. Its methods run on the receiver's goroutine and never wait for
// slow disk work, since MCS drops a user that stops reading.
type session struct {
	call        call
	sender      mcs.UserID // 0 until greeted on this connection
	heard       time.Time
	orphaned    bool // the sender has detached, or this receiver has
	observer    Observer
	destination destination
	beginErr    error // why the destination has not begun, and so every entry fails
	unpacker    *pack.Unpacker
	outbox      []message // for the sender

	verdicts map[int][]verdict // of the batches that are seen and not settled
	tally    report
	failures []failure // the first few
	garbled  bool      // the sender has sent something malformed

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
	case *mark:
		s.say(m)
	default:
		s.handleContent(m)
	}
}

func (s *session) sayWant() {
	w := &want{round: s.round}
	if s.batch != nil && s.batch.round == s.round {
		w.lacks = s.batch.lacks()
	}
	s.say(w)
}

// record takes over what was found out about an item.
func (s *session) record(b *batch, it *item) {
	if *it.record != pending {
		return
	}
	if it.verdict == pending {
		if it.err != nil {
			s.observer.tell(Event{Kind: Notice, Path: it.offered, Detail: "starting again: " + withoutPath(it.err).Error()})
			it.err = nil
		}
		if it.closed {
			it.sink = nil
		}
		return
	}
	*it.record = it.verdict
	it.closed = true
	it.sink = nil
	s.dirty = s.beginErr == nil
	if !it.comesLast() {
		b.open--
	}
	switch {
	case it.verdict == failed:
		s.recordFailure(it.offered, it.err)
	case it.verdict == skipped && it.err != nil:
		s.observer.tell(Event{Kind: Notice, Path: it.offered, Detail: "left out: " + it.err.Error()})
	case it.hasData():
		s.tally.files++
		s.tally.bytes = min(s.tally.bytes+it.size, maxOffset)
		kind := Received
		if it.verdict == present {
			kind = Present
		}
		s.observer.tell(Event{Kind: kind, Path: it.offered, Bytes: it.size, SHA256: hex.EncodeToString(it.sum[:])})
	}
}

// recordGarble fails the transfer, since no one can say what was meant.
func (s *session) recordGarble(err error) {
	if !s.garbled {
		s.garbled = true
		s.recordFailure(".", fmt.Errorf("the sender sent a %w", err))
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
			if it.sink != nil {
				r.bytes += it.sink.held().size()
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
