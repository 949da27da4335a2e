package stream

import (
	"bytes"
	"time"

	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

const (
	// maxWindow is how many pieces a receiver may be behind and still ask for them.
	maxWindow = 1 << 14
	// It asks for the first maxAsked that are missing, so repairs come no faster than they get through.
	maxAsked = 64

	// A piece is asked for again after twice the usual wait for a repair, and at least firstRetry.
	// That doubles, up to slowestRetry unless the usual wait is longer.
	firstRetry   = 30 * time.Millisecond
	slowestRetry = 200 * time.Millisecond
)

// An incoming is one stream at a receiver.
type incoming struct {
	receiver *Receiver
	id       ID
	sender   User // of its latest PDU
	heardAt  time.Time

	next    uint64           // the first piece that has been neither used nor given up
	window  ring.Queue[slot] // from next on, as far as pieces are known to exist
	due     time.Time        // of the next request or deadline
	wait    time.Duration    // what a repair usually takes
	unasked bool             // more may be missing than it has asked for
	overrun overrun

	nextMessage uint64 // the first that has been neither delivered nor told of as lost
	assembling  bool   // nextMessage has begun
	partial     []byte

	beatPiece, beatMessage uint64 // from the latest beat
	markToAnswer           uint64
}

// A slot is a piece that has come before its turn, or is missing.
type slot struct {
	arrived     bool
	first, last bool
	message     uint64
	payload     []byte

	asks              int
	missedAt, askedAt time.Time
}

func (in *incoming) end() uint64 { return in.next + uint64(in.window.Len()) }

// expect notes that the pieces before n exist.
func (in *incoming) expect(now time.Time, n uint64) {
	if n > in.end() {
		in.overrun.count(now, n-in.end(), n-in.end())
	}
	if n > in.next+maxWindow {
		in.giveUpBefore(min(n-maxWindow, in.end()))
		if in.window.Len() == 0 {
			in.dropPartial()
			in.next = n
		}
	}
	for in.end() < n {
		in.window.Push(slot{missedAt: now})
		in.receiver.waiting += pieceOverhead
		in.due = now
	}
}

func (in *incoming) takePiece(now time.Time, p *PDU) {
	in.expect(now, p.piece)
	if p.piece < in.next {
		return
	}
	if p.piece == in.end() {
		in.overrun.count(now, 1, 0)
		in.window.Push(slot{})
		in.receiver.waiting += pieceOverhead
	}
	s := in.window.At(int(p.piece - in.next))
	if s.arrived {
		return
	}
	if s.asks > 0 {
		in.receiver.Repaired++
		if in.unasked {
			in.due = now
		}
		// It may answer an earlier request than the last, so only the first gives a true time.
		if s.asks == 1 {
			in.wait += (now.Sub(s.askedAt) - in.wait) / 8
		}
	}
	*s = slot{arrived: true, first: p.first, last: p.last, message: p.message, payload: bytes.Clone(p.payload)}
	in.receiver.waiting += len(s.payload)
}

func (in *incoming) takeBeat(now time.Time, p *PDU) {
	in.expect(now, p.piece)
	in.beatPiece = p.piece
	in.beatMessage = p.message
}

// advance uses the pieces whose turn has come.
func (in *incoming) advance() {
	for in.window.Len() > 0 && (in.window.At(0).arrived || in.overrun.is) {
		in.step()
	}
	if in.next >= in.beatPiece {
		in.loseBefore(in.beatMessage)
	}
}

// giveUpBefore waits no longer for the pieces before n, which is at most the window's end.
func (in *incoming) giveUpBefore(n uint64) {
	for in.next < n {
		in.step()
	}
}

// abandon lets go of all that waits.
func (in *incoming) abandon() {
	in.giveUpBefore(in.end())
	in.window.Trim()
	if in.assembling {
		in.loseBefore(in.nextMessage + 1)
	}
}

// step moves past the window's first slot.
func (in *incoming) step() {
	s := in.window.Pop()
	in.next++
	in.receiver.waiting -= pieceOverhead + len(s.payload)
	if !s.arrived {
		in.dropPartial()
		return
	}
	in.loseBefore(s.message)
	if s.message < in.nextMessage {
		return
	}
	if s.first {
		in.dropPartial()
		in.assembling = true
	}
	if !in.assembling || len(in.partial)+len(s.payload) > MaxMessage {
		in.loseBefore(s.message + 1)
		return
	}
	in.assemble(&s)
}

func (in *incoming) assemble(s *slot) {
	if s.first {
		in.partial = s.payload
	} else {
		in.partial = append(in.partial, s.payload...)
	}
	in.receiver.waiting += len(s.payload)
	if s.last {
		in.receiver.deliver(Delivery{Stream: in.id, Sender: in.sender, Data: in.partial})
		in.nextMessage++
		in.dropPartial()
	}
}

func (in *incoming) dropPartial() {
	in.receiver.waiting -= len(in.partial)
	in.partial = nil
	in.assembling = false
}

// loseBefore tells of the messages before n that have not been delivered.
func (in *incoming) loseBefore(n uint64) {
	if n > in.nextMessage {
		in.receiver.deliver(Delivery{Stream: in.id, Sender: in.sender, Lost: n - in.nextMessage})
		in.nextMessage = n
		in.dropPartial()
	}
}

// pursue gives up on the pieces that are past their deadline, and asks for the others.
func (in *incoming) pursue(now time.Time, dst []Output) []Output {
	in.due = time.Time{}
	for in.window.Len() > 0 {
		s := in.window.At(0)
		if limit := s.missedAt.Add(in.receiver.deadline); !s.arrived && now.Before(limit) {
			in.due = limit
			break
		}
		in.step()
	}
	in.advance()
	if spans := in.askFor(now); len(spans) > 0 {
		p := PDU{kind: kindRequest, stream: in.id, spans: spans}
		dst = append(dst, Output{in.sender, Feedback, p.encode()})
	}
	return dst
}

// askFor returns the missing pieces that are due to be asked for, and notes that they are.
func (in *incoming) askFor(now time.Time) (spans []span) {
	missing := 0
	for i := 0; i < in.window.Len() && missing < maxAsked; i++ {
		s := in.window.At(i)
		if s.arrived {
			continue
		}
		missing++
		if s.asks == 0 || !now.Before(in.retryAt(s)) {
			s.asks++
			s.askedAt = now
			spans = appendPiece(spans, in.next+uint64(i))
		}
		in.due = deadline.Earliest(in.due, in.retryAt(s))
	}
	in.unasked = missing == maxAsked
	return spans
}

func (in *incoming) retryAt(s *slot) time.Time {
	backedOff := min(firstRetry<<min(s.asks-1, 8), slowestRetry)
	return s.askedAt.Add(max(backedOff, 2*in.wait))
}

func appendPiece(spans []span, n uint64) []span {
	if last := len(spans) - 1; last >= 0 && spans[last].first+spans[last].count == n {
		spans[last].count++
		return spans
	}
	return append(spans, span{n, 1})
}
