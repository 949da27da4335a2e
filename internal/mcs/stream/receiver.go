package stream

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/memory/deadline"
)

const (
	// maxStreams bounds the senders that a receiver follows. A further one takes the place of
	// the one that has been silent for longest.
	maxStreams = 256
	// A stream counts as running for runningLife after its last PDU, and is forgotten after streamLife.
	runningLife = 3 * slowestBeat
	streamLife  = time.Minute
	// maxWaiting bounds what waits for repairs, or for the rest of its message, in all streams.
	maxWaiting = 32 << 20
)

// A Delivery is a whole message or, if Lost is not zero, a gap of that many.
type Delivery struct {
	Stream ID
	Sender User
	Data   []byte
	Lost   uint64
}

// A Receiver follows all the streams on a channel.
type Receiver struct {
	// Repaired counts the pieces that came after it had asked for them.
	Repaired uint64

	deadline time.Duration
	deliver  func(Delivery)
	self     User
	joinedAt time.Time

	streams []*incoming
	byID    map[ID]*incoming
	waiting int // see maxWaiting
}

// NewReceiver returns a receiver that waits up to a deadline for each repair. Its methods
// call deliver, which may keep the Data.
func NewReceiver(deadline time.Duration, deliver func(Delivery)) *Receiver {
	return &Receiver{deadline: deadline, deliver: deliver, byID: map[ID]*incoming{}}
}

// Joined says that the receiver has a new user, which has joined the channel.
func (r *Receiver) Joined(now time.Time, self User) {
	r.self = self
	r.joinedAt = now
}

// Running returns how many senders have been heard lately.
func (r *Receiver) Running(now time.Time) (n int) {
	for _, in := range r.streams {
		if now.Sub(in.heardAt) < runningLife {
			n++
		}
	}
	return n
}

// Handle takes in a PDU from a sender, and keeps no reference to it.
func (r *Receiver) Handle(now time.Time, from User, p *PDU) {
	in := r.byID[p.stream]
	if in == nil {
		if p.kind == kindRefusal {
			return
		}
		in = r.follow(now, p)
	}
	in.sender = from
	in.heardAt = now
	switch p.kind {
	case kindPiece:
		in.takePiece(now, p)
	case kindBeat:
		in.takeBeat(now, p)
		if len(p.panel) == 0 || slices.Contains(p.panel, r.self) {
			in.markToAnswer = p.mark
		}
	case kindRefusal:
		in.giveUpBefore(min(p.piece, in.end()))
		in.due = now
	default:
	}
	in.advance()
	if r.waiting > maxWaiting {
		in.abandon()
	}
}

// follow begins at a stream's very start if the receiver was there for it, and otherwise
// at the next whole message.
func (r *Receiver) follow(now time.Time, p *PDU) *incoming {
	if len(r.streams) == maxStreams {
		r.forget(slices.MinFunc(r.streams, func(a, b *incoming) int { return a.heardAt.Compare(b.heardAt) }))
	}
	in := &incoming{receiver: r, id: p.stream}
	if sawItBegin := p.age < min(now.Sub(r.joinedAt), maxAge); !sawItBegin {
		in.next = p.piece
		in.nextMessage = p.message
		if p.kind == kindPiece && !p.first {
			in.nextMessage++
		}
	}
	r.streams = append(r.streams, in)
	r.byID[in.id] = in
	return in
}

func (r *Receiver) forget(in *incoming) {
	in.abandon()
	delete(r.byID, in.id)
	r.streams = slices.DeleteFunc(r.streams, func(other *incoming) bool { return other == in })
}

// Poll gives up on what is overdue, and appends to dst the requests and answers that are due.
// It returns when to call it again, or the zero time if only a Handle can give it work.
func (r *Receiver) Poll(now time.Time, dst []Output) ([]Output, time.Time) {
	var due time.Time
	for _, in := range slices.Backward(r.streams) {
		if now.Sub(in.heardAt) >= streamLife {
			r.forget(in)
			continue
		}
		if in.markToAnswer != 0 {
			p := PDU{kind: kindAnswer, stream: in.id, mark: in.markToAnswer}
			dst = append(dst, Output{in.sender, Feedback, p.encode()})
			in.markToAnswer = 0
		}
		if !in.due.IsZero() && !now.Before(in.due) {
			dst = in.pursue(now, dst)
		}
		due = deadline.Earliest(due, in.due)
	}
	return dst, due
}
