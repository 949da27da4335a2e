package reliable

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/internal/memory/deadline"
)

// reorderWait is how long an unreliable stream waits for a packet that others have
// overtaken.
const reorderWait = 10 * time.Millisecond

// Packet returns the datagram for packet n. It suits an unreliable stream to one
// host, which needs no [Sender] if something else limits its rate.
func (c Config) Packet(n Seq, payload []byte) Datagram { return c.datagram(kindData, 0, n, payload) }

// Probe returns a datagram of full size that has no data, and says that the
// packets before n have been sent.
func (c Config) Probe(n Seq) Datagram { return c.datagram(kindProbe, 0, n, make([]byte, c.Size)) }

// Expect says, as a heartbeat would, that the packets before n have been sent.
func (r *Receiver) Expect(n Seq) { r.seen = max(r.seen, n) }

// GiveUp makes Read return an empty payload in place of each packet of an
// unreliable stream that is overdue. It returns when the next will be, or the zero
// time.
func (r *Receiver) GiveUp(now time.Time) (due time.Time) {
	if !r.cfg.Unreliable {
		return due
	}
	r.extend()
	left := r.missing
	for i := 0; left > 0; i++ {
		s := r.slots.At(i)
		if s.filled {
			continue
		}
		left--
		if s.askedAt.IsZero() {
			s.askedAt = now
		}
		if overdue := s.askedAt.Add(reorderWait); now.Before(overdue) {
			due = deadline.Earliest(due, overdue)
		} else {
			s.filled = true
			r.missing--
		}
	}
	return due
}

// followBest replaces the figures that pace a stream by those of the best paths, so that a
// slow receiver loses packets and delays no other. What all receivers share still counts.
func (s *Sender) followBest() {
	s.best = nil
	var quickest *member
	var bestAt, quickestAt netip.AddrPort // to settle ties in the same way each time
	for at, m := range s.members {
		s.worst.seen = max(s.worst.seen, m.seen)
		if s.best == nil || cmp.Or(cmp.Compare(m.lossRate, s.best.lossRate), at.Compare(bestAt)) < 0 {
			s.best = m
			bestAt = at
		}
		if m.rtt > 0 && (quickest == nil || cmp.Or(cmp.Compare(m.rtt, quickest.rtt), at.Compare(quickestAt)) < 0) {
			quickest = m
			quickestAt = at
		}
	}
	if quickest != nil {
		s.worst.rtt = quickest.rtt
		s.worst.queue = quickest.rtt - quickest.minRTT
	}
	s.worst.repairWait = 0
}

// windowFor returns the window that a member's losses act on: the stream's own, or a copy
// if they are not to count.
func (s *Sender) windowFor(m *member) *congestion {
	if s.cfg.Unreliable && m != s.best {
		ignored := s.window
		return &ignored
	}
	return &s.window
}
