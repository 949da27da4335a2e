package engine

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/buffer"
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

// add takes a PDU, and reports whether that has completed a delivery in d, which must
// be empty.
func (s *assembler) add(p *mcspdu.Data, d *Delivery) bool {
	d.Sender = p.Initiator
	d.Channel = p.Channel
	d.Priority = p.Priority
	d.Uniform = p.Uniform
	d.Unreliable = p.Unreliable
	if p.Begin && len(s.partials) > 0 {
		s.remove(streamOf(p)) // its sender gave it up
	}
	if p.Begin && p.End && len(p.UserData) <= s.limit {
		s.slab.copy(d, p.UserData)
		return true
	}
	return s.addSegment(p, d)
}

func streamOf(p *mcspdu.Data) stream {
	return stream{p.Initiator, p.Channel, p.Priority, p.Uniform, p.Unreliable}
}

func (s *assembler) addSegment(p *mcspdu.Data, d *Delivery) bool {
	key := streamOf(p)
	m := s.partials[key]
	if p.Begin {
		m = s.begin(key, p)
	}
	if m == nil {
		return false // joined in mid-message, or already reported as too large
	}
	size := len(m.data) + len(p.UserData)
	if room := s.room(m, size); size > room || m.total > int64(s.limit) {
		d.Excess = &Excess{Size: max(m.total, int64(size)), Limit: max(room, 0)}
		s.remove(key)
		return true
	}
	if size > cap(m.data) {
		m.grow(size, s.limit)
	}
	m.data = append(m.data, p.UserData...)
	s.held += len(p.UserData)
	if !p.End {
		return false
	}
	s.remove(key)
	d.Data = m.data
	// Unreliable segments may go missing, and so may those sent while the user
	// had left the channel.
	return m.total < 0 || m.total == int64(size)
}

// grow makes room for size octets. The announced size is only a claim, so memory
// follows the octets, by steps that end on that size and so copy the least.
func (m *partial) grow(size, limit int) {
	const growth = 4
	most := min(growth*size, limit)
	want := min(2*size, limit)
	if m.total >= int64(size) {
		want = int(m.total)
		for want > most {
			want = (want + growth - 1) / growth
		}
	}
	outgrown := m.data
	m.data = append(buffer.GetWithin(max(want, size), most), outgrown...)
	buffer.Put(outgrown)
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
