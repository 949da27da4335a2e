package stream

import (
	"maps"
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
)

// This file decides which repairs a sender makes, and for whom.
//
// Each receiver has an allowance, which is a share of what the stream carries. A path that
// loses more than that is too slow for the stream, and repairs would only crowd it further.
// Repairs go to the receiver's own channel, where no other receiver pays for them. Only while
// several receivers each lack a little does one copy go to everyone.

const (
	// An allowance grows by repairPercent of each piece that is sent, up to maxAllowance.
	repairPercent = 50
	maxAllowance  = 2 << 20

	// Repairs go to everyone while manyAskers receivers have asked within askerLife.
	manyAskers = 3
	askerLife  = time.Second
	// After such a repair, requests for the same piece are taken to have crossed it for this long.
	crossingTime = 20 * time.Millisecond

	// A receiver that has lately asked for over soundPercent of the stream is not one of those,
	// and gets no repair by way of the channel.
	soundPercent = 30
	// A receiver that asks for nothing is forgotten after askerMemory.
	askerMemory = 10 * time.Second

	maxAskers  = 4096
	maxPending = 8192
)

type repairs struct {
	askers  map[User]*asker
	pending ring.Queue[repair]
	sent    int // the cost of all new pieces so far

	countedAt time.Time
	many      bool
}

// An asker is a receiver that has asked for repairs.
type asker struct {
	allowance int
	sent      int // repairs.sent, when that was brought up to date
	askedAt   time.Time

	// What it has asked for, and what was sent meanwhile. Both are halved in each askerLife.
	asked, offered int
	halvedAt       time.Time
}

// A repair is a piece to send again, or the refusal of all before it.
type repair struct {
	to      User
	piece   uint64
	refusal bool
}

func (a *asker) sound() bool { return a.asked <= a.offered/100*soundPercent }

// asker brings a receiver's record up to date. It returns nil if the table is full.
func (s *Sender) asker(now time.Time, u User) *asker {
	r := &s.repairs
	r.count(now)
	a := r.askers[u]
	if a == nil {
		if len(r.askers) == maxAskers {
			return nil
		}
		a = &asker{allowance: maxAllowance, sent: r.sent, offered: s.cost, halvedAt: now}
		r.askers[u] = a
	}
	if now.Sub(a.halvedAt) >= askerLife {
		a.halvedAt = now
		a.asked /= 2
		a.offered /= 2
	}
	more := min(r.sent-a.sent, maxHistory)
	a.offered += more
	a.allowance = min(a.allowance+more*repairPercent/100, maxAllowance)
	a.sent = r.sent
	a.askedAt = now
	return a
}

// count forgets the receivers that have ceased to ask, and sees whether many others do.
func (r *repairs) count(now time.Time) {
	if now.Sub(r.countedAt) < crossingTime {
		return
	}
	r.countedAt = now
	maps.DeleteFunc(r.askers, func(_ User, a *asker) bool { return now.Sub(a.askedAt) >= askerMemory })
	recent := 0
	for _, a := range r.askers {
		if a.sound() && now.Sub(a.askedAt) < askerLife {
			recent++
		}
	}
	r.many = recent >= manyAskers
}

func (s *Sender) takeRequest(now time.Time, from User, spans []span) {
	r := &s.repairs
	a := s.asker(now, from)
	if a == nil || r.pending.Len() >= maxPending {
		return // The receiver asks again.
	}
	var refusedBefore uint64
	for _, wanted := range spans {
		if wanted.first < s.base {
			refusedBefore = max(refusedBefore, s.base)
		}
		end := min(wanted.first+wanted.count, s.sent)
		for n := max(wanted.first, s.base); n < end; n++ {
			if !s.grant(now, from, a, n) {
				refusedBefore = max(refusedBefore, end)
				break
			}
		}
	}
	if refusedBefore > 0 {
		r.pending.Push(repair{to: from, piece: refusedBefore, refusal: true})
	}
}

// grant queues the repair of piece n, and reports false if that is beyond the asker's allowance.
func (s *Sender) grant(now time.Time, to User, a *asker, n uint64) bool {
	p := s.at(n)
	a.asked += p.cost()
	if a.allowance < p.cost() {
		return false
	}
	a.allowance -= p.cost()
	if now.Sub(p.sharedAt) < crossingTime {
		return true
	}
	if s.repairs.many && a.sound() {
		to = Everyone
		p.sharedAt = now
	}
	s.repairs.pending.Push(repair{to: to, piece: n})
	return true
}

func (s *Sender) appendRepairs(now time.Time, dst []Output, most int) []Output {
	pending := &s.repairs.pending
	for limit := len(dst) + most; pending.Len() > 0 && len(dst) < limit; {
		r := pending.Pop()
		switch {
		case r.refusal:
			p := PDU{kind: kindRefusal, stream: s.id, piece: r.piece}
			dst = append(dst, Output{r.to, Repair, p.encode()})
		case r.piece >= s.base:
			out := Output{r.to, Repair, s.encodePiece(now, r.piece)}
			if r.to == Everyone {
				out.Class = Data
			}
			s.Counts.RepairOctets += uint64(len(out.PDU))
			dst = append(dst, out)
		}
	}
	return dst
}
