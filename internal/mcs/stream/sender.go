package stream

import (
	"bytes"
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
)

const (
	// maxHistory bounds the pieces that a sender keeps.
	maxHistory = 16 << 20

	// A beat follows the last piece after firstBeat, and again at doubling intervals up to
	// slowestBeat. They never stop, so a receiver learns of a loss however long it was cut off.
	firstBeat   = 20 * time.Millisecond
	slowestBeat = time.Second
)

// SenderCounts is what a sender has done so far.
type SenderCounts struct {
	Messages, Octets uint64 // that were written
	Unsent           uint64 // messages that ran out of time or room before they had left
	RepairOctets     uint64
}

// A Sender is the source of one stream.
type Sender struct {
	Counts SenderCounts

	id       ID
	deadline time.Duration

	history ring.Queue[keptPiece] // from base on
	base    uint64
	cost    int    // of history
	sent    uint64 // the pieces before this have left once, or never will
	began   time.Time

	beatAt   time.Time // zero until there is something to tell of
	beatWait time.Duration

	repairs repairs
	pace    pace
}

// A keptPiece is a piece that may yet be sent.
type keptPiece struct {
	payload     []byte
	message     uint64
	first, last bool
	expires     time.Time
	sharedAt    time.Time // when it was last queued as a repair for everyone
}

func (p *keptPiece) cost() int { return len(p.payload) + pieceOverhead }

// NewSender returns a sender that gives up on each message a deadline after it was written.
func NewSender(id ID, deadline time.Duration) *Sender {
	return &Sender{id: id, deadline: deadline, repairs: repairs{askers: map[User]*asker{}}}
}

func (s *Sender) end() uint64 { return s.base + uint64(s.history.Len()) }

func (s *Sender) at(n uint64) *keptPiece { return s.history.At(int(n - s.base)) }

// Idle reports whether no piece waits to be sent for the first time.
func (s *Sender) Idle() bool { return s.sent == s.end() }

// Write queues a copy of a message, of at most MaxMessage octets.
func (s *Sender) Write(now time.Time, message []byte) {
	rest := bytes.Clone(message)
	p := keptPiece{message: s.Counts.Messages, first: true, expires: now.Add(s.deadline)}
	for !p.last {
		p.payload = rest[:min(len(rest), pieceSize)]
		rest = rest[len(p.payload):]
		p.last = len(rest) == 0
		s.history.Push(p)
		s.cost += p.cost()
		p.first = false
	}
	s.Counts.Messages++
	s.Counts.Octets += uint64(len(message))
	s.forget(now)
}

// forget drops the pieces for which there is no more time or room.
func (s *Sender) forget(now time.Time) {
	for s.history.Len() > 0 && (s.cost > maxHistory || !now.Before(s.history.At(0).expires)) {
		p := s.history.Pop()
		s.cost -= p.cost()
		s.base++
		if s.sent < s.base {
			s.sent = s.base
			s.beatSoon(now)
			if p.last {
				s.Counts.Unsent++
			}
		}
	}
}

func (s *Sender) beatSoon(now time.Time) {
	s.beatWait = firstBeat
	s.beatAt = now.Add(firstBeat)
}

// Handle takes in a PDU from a receiver.
func (s *Sender) Handle(now time.Time, from User, p *PDU) {
	switch {
	case p.stream != s.id:
	case p.kind == kindRequest:
		s.forget(now)
		s.takeRequest(now, from, p.spans)
	case p.kind == kindAnswer:
		s.pace.takeAnswer(from, p.mark)
	}
}

// Poll appends to dst some of the PDUs that are due, up to about most. It returns when to call
// it again if there were none: the zero time means only after a Write, a Mark or a Handle.
func (s *Sender) Poll(now time.Time, dst []Output, most int) ([]Output, time.Time) {
	s.forget(now)
	// Repairs get half, so that they cannot starve new pieces.
	dst = s.appendRepairs(now, dst, most/2)
	for range most / 2 {
		if s.Idle() {
			break
		}
		if s.began.IsZero() {
			s.began = now
		}
		s.repairs.sent += s.at(s.sent).cost()
		dst = append(dst, Output{Everyone, Data, s.encodePiece(now, s.sent)})
		s.sent++
		s.beatSoon(now)
	}
	beatDue := !s.beatAt.IsZero() && !now.Before(s.beatAt)
	if s.Idle() && (beatDue || s.pace.untold()) {
		dst = append(dst, Output{Everyone, Data, s.beat(now)})
	}
	return dst, s.beatAt
}

func (s *Sender) encodePiece(now time.Time, n uint64) []byte {
	kept := s.at(n)
	p := PDU{
		kind: kindPiece, stream: s.id, piece: n, message: kept.message, age: now.Sub(s.began),
		first: kept.first, last: kept.last, payload: kept.payload,
	}
	return p.encode()
}

// beat is for an idle sender, so it names the start of a message.
func (s *Sender) beat(now time.Time) []byte {
	s.beatWait = min(2*s.beatWait, slowestBeat)
	s.beatAt = now.Add(s.beatWait)
	if s.pace.untold() {
		s.beatSoon(now)
	}
	p := PDU{kind: kindBeat, stream: s.id, piece: s.sent, message: s.Counts.Messages, age: now.Sub(s.began)}
	p.mark, p.panel = s.pace.ask(now)
	return p.encode()
}
