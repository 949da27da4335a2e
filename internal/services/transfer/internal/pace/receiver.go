package pace

import "time"

const (
	// An echo is late if it takes leastDelay, which shows that the stream is held back,
	// and comes leastLag after the quickest, which shows by whom.
	leastDelay = 50 * time.Millisecond
	leastLag   = 10 * time.Millisecond
	// evidence is for how long echoes must have been late. Time with prompt ones counts
	// twice against that, since a receiver that is merely descheduled catches up in between.
	evidence = 400 * time.Millisecond
)

// A Receiver is one receiver's progress through a [Stream].
type Receiver struct {
	stream   *Stream
	mark     Mark // the last that it echoed, or that it was not sent
	position Amount
	speed    speedometer

	echoed     time.Time
	delay, lag time.Duration // of the last echo
	lateFor    time.Duration
}

// Join returns a receiver that gets the stream from here on.
func (s *Stream) Join(now time.Time) *Receiver {
	return &Receiver{stream: s, mark: s.latest, position: s.position, echoed: now}
}

// Echo notes that the receiver has dealt with all before a mark. With alone set, there is
// no other receiver to compare it with.
func (r *Receiver) Echo(m Mark, alone bool, now time.Time) {
	s := r.stream
	if m <= r.mark || m > s.latest {
		return
	}
	record := s.record(m)
	if record.echoed.IsZero() {
		record.echoed = now
		s.quickest.note(now, record.position, shortSpan)
		rate := s.quickest.rate(now)
		s.peak = Amount{max(s.peak.Content, rate.Content), max(s.peak.Carried, rate.Carried)}
	}
	r.mark = m
	r.position = record.position
	r.speed.note(now, record.position, longSpan)
	r.delay, r.lag = record.lateness(alone, now)

	elapsed := min(now.Sub(r.echoed), now.Sub(record.queued)+idleInterval)
	r.echoed = now
	if r.delay >= leastDelay && r.lag >= leastLag {
		r.lateFor = min(r.lateFor+min(elapsed, evidence/2), 2*evidence)
	} else {
		r.lateFor = max(r.lateFor-2*elapsed, 0)
	}
}

func (m *markRecord) lateness(alone bool, now time.Time) (delay, lag time.Duration) {
	delay = now.Sub(m.queued)
	switch {
	case alone:
		return delay, delay
	case m.echoed.IsZero():
		return delay, 0
	}
	return delay, now.Sub(m.echoed)
}

// Full reports whether the sender must wait for this receiver.
func (r *Receiver) Full() bool { return r.stream.position.Content-r.position.Content >= Window }

// Lag returns how far the receiver trails the quickest, or 0 unless it has trailed for
// long enough to be setting the pace.
func (r *Receiver) Lag(alone bool, now time.Time) time.Duration {
	if r.mark < r.stream.latest {
		if _, lag := r.stream.record(r.mark+1).lateness(alone, now); lag >= evidence {
			return lag
		}
	}
	if r.lateFor >= evidence {
		return max(r.lag, leastLag)
	}
	return 0
}
