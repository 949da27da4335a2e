package engine

import (
	"slices"

	"github.com/mapgw/mapgw/internal/mcspdu"
)

// Excess describes a message that was too large to reassemble.
type Excess struct {
	Size  int64 // as announced, or else as far as it had come
	Limit int   // the room that there was for it
}

// Unfinished messages may hold concurrentMessages of the largest size between
// them, and at least minAssembly octets.
const (
	concurrentMessages = 4
	minAssembly        = 64 << 20
	partialOverhead    = 256
)

// A stream is a sequence of messages whose segments never mix (11.32).
type stream struct {
	sender              mcspdu.UserID
	channel             mcspdu.ChannelID
	priority            mcspdu.Priority
	uniform, unreliable bool
}

type partial struct {
	data  []byte
	total int64 // as announced, or -1
	// orphaned marks a sender that has detached. Its last segments may still
	// come, behind the indication, so the message goes only if room runs out.
	orphaned bool
}

// An assembler puts segments together for one user.
type assembler struct {
	limit    int
	partials map[stream]*partial
	held     int
	slab     slab
}

// add takes a PDU, and returns the delivery that it completes, if any.
func (s *assembler) add(p *mcspdu.Data) (Delivery, bool) {
	key := stream{p.Initiator, p.Channel, p.Priority, p.Uniform, p.Unreliable}
	if p.Begin {
		s.remove(key) // its sender gave it up
	}
	d := Delivery{Message: *p}
	d.Message.UserData, d.Message.Extra = nil, nil
	if p.Begin && p.End && len(p.UserData) <= s.limit {
		d.Message.UserData = append(s.slab.take(len(p.UserData)), p.UserData...)
		return d, true
	}
	m := s.partials[key]
	if p.Begin {
		m = s.begin(key, p)
	}
	if m == nil {
		return d, false // joined in mid-message, or already reported as too large
	}
	size := len(m.data) + len(p.UserData)
	if room := s.room(m, size); size > room || m.total > int64(s.limit) {
		d.Excess = &Excess{Size: max(m.total, int64(size)), Limit: max(room, 0)}
		s.remove(key)
		return d, true
	}
	if size > cap(m.data) {
		// The announced size is only a claim, so memory follows the octets.
		grown := min(4*size, s.limit)
		if m.total >= int64(size) {
			grown = min(grown, int(m.total))
		}
		outgrown := m.data
		m.data = append(takeWithin(grown, min(4*size, s.limit)), outgrown...)
		Recycle(outgrown)
	}
	m.data = append(m.data, p.UserData...)
	s.held += len(p.UserData)
	if !p.End {
		return d, false
	}
	s.remove(key)
	d.Message.UserData = m.data
	// Unreliable segments may go missing, and so may those sent while the user
	// had left the channel.
	return d, m.total < 0 || m.total == int64(size)
}

func (s *assembler) begin(key stream, p *mcspdu.Data) *partial {
	m := &partial{total: -1}
	if x := p.Extra; x != nil && x.HasTotalDataSize {
		m.total = x.TotalDataSize
	}
	if s.partials == nil {
		s.partials = map[stream]*partial{}
	}
	s.partials[key] = m
	s.held += partialOverhead
	return m
}

// room returns the size that m may reach, making way for want if it can.
func (s *assembler) room(m *partial, want int) int {
	spare := func() int { return max(concurrentMessages*s.limit, minAssembly) - s.held + len(m.data) }
	if want > spare() {
		for key, other := range s.partials {
			if other.orphaned && other != m {
				s.remove(key)
			}
		}
	}
	return min(s.limit, spare())
}

func (s *assembler) remove(key stream) {
	if m := s.partials[key]; m != nil {
		s.held -= len(m.data) + partialOverhead
		delete(s.partials, key)
	}
}

// forget drops the unfinished messages of channels that the user has left.
func (s *assembler) forget(channels ...mcspdu.ChannelID) {
	for key := range s.partials {
		if slices.Contains(channels, key.channel) {
			s.remove(key)
		}
	}
}

func (s *assembler) orphan(users []mcspdu.UserID) {
	for key, m := range s.partials {
		m.orphaned = m.orphaned || slices.Contains(users, key.sender)
	}
}
