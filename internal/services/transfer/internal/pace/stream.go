// Package pace finds the receiver that holds a stream back, and judges whether the others
// gain by leaving it behind. It has no sockets or clock.
//
// All receivers get a stream at the pace of the slowest, so their rates do not tell them
// apart. But the slowest has the queue. The sender puts marks among the data, each receiver
// echoes them as it gets to them, and the one whose echoes keep coming last sets the pace.
package pace

import "time"

const (
	// Window is how far the sender may be ahead of a receiver, in octets of content. MCS
	// bounds only what is on the wire, and a few octets there can be hours of writing zeros.
	Window = 64 << 20
	// markInterval is the aim for the time between marks, as receivers get them.
	markInterval = 50 * time.Millisecond
	// idleInterval spaces the marks of a stream that stands still.
	idleInterval = 100 * time.Millisecond
	// leastSpacing is the fewest octets on the wire that call for a mark.
	leastSpacing = 64 << 10
	// keptMarks bounds the marks that are remembered.
	keptMarks = 1024
)

// A Mark is a place in a stream. They are numbered from 1.
type Mark int64

// An Amount is a length of the stream, or that of each second.
type Amount struct {
	Content int64 // octets of files, which a receiver must write or compare
	Carried int64 // octets that they took on the wire
}

type markRecord struct {
	position Amount
	queued   time.Time
	echoed   time.Time // by the quickest receiver; zero until then
}

// A Stream is the sender's record of its marks. Its zero value is ready to use.
type Stream struct {
	position Amount
	marks    []markRecord // the last is latest
	latest   Mark
	quickest speedometer // follows the first echoes
	peak     Amount      // the highest rates that quickest has shown
	nextTry  time.Time   // before it, no receiver is left behind on a guess
}

// Advance notes what the sender has queued, or passed over.
func (s *Stream) Advance(by Amount) {
	s.position.Content += by.Content
	s.position.Carried += by.Carried
}

// Due returns a mark, if it is time to send one.
func (s *Stream) Due(now time.Time) (Mark, bool) {
	if len(s.marks) > 0 {
		last := s.record(s.latest)
		spacing := max(s.quickest.rate(now).Carried/int64(time.Second/markInterval), leastSpacing)
		due := now.Sub(last.queued) >= idleInterval ||
			s.position.Carried-last.position.Carried >= spacing ||
			s.position.Content-last.position.Content >= Window/4
		if !due {
			return 0, false
		}
	}
	if len(s.marks) == keptMarks {
		s.marks = s.marks[1:]
	}
	s.marks = append(s.marks, markRecord{position: s.position, queued: now})
	s.latest++
	return s.latest, true
}

// record returns the oldest that is left for a mark that has been forgotten.
func (s *Stream) record(m Mark) *markRecord {
	return &s.marks[max(len(s.marks)-1-int(s.latest-m), 0)]
}

const (
	// The stream's rate looks shortSpan back, so that a gain shows soon. A receiver's looks
	// longSpan back, so that a disk that pauses for a moment does not seem slow.
	shortSpan = 400 * time.Millisecond
	longSpan  = 3 * time.Second
)

// A speedometer measures how fast a position moves.
type speedometer struct{ samples []sample }

type sample struct {
	at       time.Time
	position Amount
}

func (m *speedometer) note(now time.Time, position Amount, span time.Duration) {
	m.samples = append(m.samples, sample{now, position})
	for len(m.samples) > 1 && now.Sub(m.samples[1].at) >= span {
		m.samples = m.samples[1:]
	}
}

// rate errs low while there is less than shortSpan to look back on.
func (m *speedometer) rate(now time.Time) Amount {
	if len(m.samples) == 0 {
		return Amount{}
	}
	first, last := m.samples[0], m.samples[len(m.samples)-1]
	seconds := max(now.Sub(first.at), shortSpan).Seconds()
	return Amount{
		Content: int64(float64(last.position.Content-first.position.Content) / seconds),
		Carried: int64(float64(last.position.Carried-first.position.Carried) / seconds),
	}
}
