package partner

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A Mark is a place in a stream. With no sender, it is one in the top's order of a channel's
// uniform data of one priority. With no channel, it is one in all of a sender's streams of that
// kind and priority.
type Mark struct {
	Stream
	At mcspdu.Tick `json:"at"`
}

// Marks say what a partner is not owed: the data that it has had, and that which passed before it
// joined the channel. The zero value has none.
type Marks struct {
	byChannel map[mcspdu.ChannelID]map[Stream]mcspdu.Tick
}

// placeOf returns where a PDU lies among marks.
func placeOf(s Stream, stamp mcspdu.Stamp) Mark {
	if s.Uniform {
		s.Sender = 0
		return Mark{s, stamp.Ordered}
	}
	return Mark{s, stamp.Sent}
}

// senderOf returns where a PDU lies among all its sender's data of one kind and priority.
func senderOf(s Stream, stamp mcspdu.Stamp) Mark {
	s.Channel = 0
	return Mark{s, stamp.Sent}
}

// Note records that a stream has come up to a stamp. Its sender's earlier data on other channels has
// then come too (13.1), or was not meant for this partner.
func (m *Marks) Note(s Stream, last mcspdu.Stamp) { m.Raise(placeOf(s, last), senderOf(s, last)) }

// Skip records that a stream's data up to a stamp is not meant for this partner.
func (m *Marks) Skip(s Stream, last mcspdu.Stamp) { m.Raise(placeOf(s, last)) }

// NotePlainBefore records that uniform data has come behind its sender's earlier plain data.
func (m *Marks) NotePlainBefore(uniform Stream, last mcspdu.Stamp) {
	m.Raise(senderOf(Stream{Sender: uniform.Sender, Priority: uniform.Priority}, last))
}

// NoteEntry records what a journal entry has come behind.
func (m *Marks) NoteEntry(e *Entry) {
	behind := func(sender mcspdu.UserID, p mcspdu.Priority) {
		m.Raise(Mark{Stream{sender, 0, p, false}, e.Request.At}, Mark{Stream{sender, 0, p, true}, e.Request.At})
	}
	if e.Request.User != 0 {
		behind(e.Request.User, mcspdu.PriorityTop)
	}
	for _, id := range e.Detached {
		for p := range mcspdu.Priority(mcspdu.NumPriorities) {
			behind(id, p)
		}
	}
}

// Has reports whether a PDU is not owed.
func (m *Marks) Has(s Stream, stamp mcspdu.Stamp) bool {
	return m.Covers(placeOf(s, stamp)) || m.Covers(senderOf(s, stamp))
}

// Covers reports whether a place lies at or before its mark.
func (m *Marks) Covers(place Mark) bool { return place.At <= m.byChannel[place.Channel][place.Stream] }

// Raise moves marks forward, and never back.
func (m *Marks) Raise(marks ...Mark) {
	for _, mark := range marks {
		streams := m.byChannel[mark.Channel]
		if mark.At <= streams[mark.Stream] {
			continue
		}
		if streams == nil {
			if m.byChannel == nil {
				m.byChannel = map[mcspdu.ChannelID]map[Stream]mcspdu.Tick{}
			}
			streams = map[Stream]mcspdu.Tick{}
			m.byChannel[mark.Channel] = streams
		}
		streams[mark.Stream] = mark.At
	}
}

// Of returns the marks of some channels.
func (m *Marks) Of(channels ...mcspdu.ChannelID) (marks []Mark) {
	for _, c := range channels {
		for stream, at := range m.byChannel[c] {
			marks = append(marks, Mark{stream, at})
		}
	}
	sortMarks(marks)
	return marks
}

// All returns every mark.
func (m *Marks) All() []Mark { return m.Of(slices.Collect(maps.Keys(m.byChannel))...) }

// sortMarks makes what is sent independent of the order of a map.
func sortMarks(marks []Mark) {
	slices.SortFunc(marks, func(a, b Mark) int {
		return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.Priority, b.Priority))
	})
}

// Drop forgets the marks that match.
func (m *Marks) Drop(matches func(Mark) bool) {
	for c, streams := range m.byChannel {
		maps.DeleteFunc(streams, func(s Stream, at mcspdu.Tick) bool { return matches(Mark{s, at}) })
		if len(streams) == 0 {
			delete(m.byChannel, c)
		}
	}
}

// Departures has the ticks of detaches that every partner has applied. A detach follows its
// user's data, so nothing that the user had sent before it is owed to anyone.
type Departures map[mcspdu.UserID]mcspdu.Tick

// DeparturesIn returns the last detach of each user in some entries.
func DeparturesIn(entries []*Entry) Departures {
	d := Departures{}
	for _, e := range entries {
		for _, id := range e.Detached {
			d[id] = e.At
		}
	}
	return d
}

// Follow reports whether a place in a sender's stream lies before that sender's detach.
func (d Departures) Follow(place Mark) bool { return place.At < d[place.Sender] }
