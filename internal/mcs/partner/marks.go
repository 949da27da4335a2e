package partner

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// Marks say how far a partner has had the reliable data. Each sender's plain data of one
// priority comes in order, and so does all uniform data of one priority (13.1). So whatever
// lies before a mark has either come, or was not meant for this partner.
type Marks struct {
	plain   map[plainSequence]mcspdu.Tick
	uniform [mcspdu.NumPriorities]mcspdu.Tick
}

type plainSequence struct {
	sender   mcspdu.UserID
	priority mcspdu.Priority
}

// Note records that a stream has come up to a stamp.
func (m *Marks) Note(s Stream, last mcspdu.Stamp) {
	if s.Uniform {
		m.uniform[s.Priority] = max(m.uniform[s.Priority], last.Ordered)
	} else {
		raise(&m.plain, plainSequence{s.Sender, s.Priority}, last.Sent)
	}
}

// Has reports whether a PDU lies before its mark.
func (m *Marks) Has(s Stream, stamp mcspdu.Stamp) bool {
	if s.Uniform {
		return stamp.Ordered <= m.uniform[s.Priority]
	}
	return stamp.Sent <= m.plain[plainSequence{s.Sender, s.Priority}]
}

// SetUniform moves the marks of uniform data at every priority.
func (m *Marks) SetUniform(at mcspdu.Tick) {
	for p := range m.uniform {
		m.uniform[p] = at
	}
}

// Forget goes with [Store.Forget].
func (m *Marks) Forget(detached map[mcspdu.UserID]mcspdu.Tick) {
	for sender, at := range detached {
		for p := range mcspdu.Priority(mcspdu.NumPriorities) {
			if seq := (plainSequence{sender, p}); m.plain[seq] < at {
				delete(m.plain, seq)
			}
		}
	}
}

// Detaches returns the tick of each user's last detach in some entries.
func Detaches(entries []*Entry) (detached map[mcspdu.UserID]mcspdu.Tick) {
	for _, e := range entries {
		for _, id := range e.Detached {
			raise(&detached, id, e.At)
		}
	}
	return detached
}
