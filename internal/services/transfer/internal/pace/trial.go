package pace

import "time"

const (
	// muchSlower is how many times faster the others must go without a receiver, for it
	// to stay behind.
	muchSlower = 3
	// trialTime is how long they have to show that, once the receiver's backlog is gone.
	trialTime = time.Second
	// guessInterval spaces the trials of receivers that are not known to be much slower.
	guessInterval = 30 * time.Second
)

// A Trial leaves a receiver behind, to see how fast the others are without it.
type Trial struct {
	stream *Stream
	before Amount // the receiver's rate
	until  time.Time
}

// An Outcome is what a trial has shown.
type Outcome int

// The outcomes.
const (
	Undecided Outcome = iota
	Gained            // the receiver is to stay behind
	NoGain            // it is to come back
)

// Try begins a trial for a receiver that sets the pace, or returns nil if none is called for.
// Some receiver is always the slowest, and what it misses in a trial must be sent again.
func (r *Receiver) Try(now time.Time) *Trial {
	s := r.stream
	rate := r.speed.rate(now)
	knownSlow := rate.Content*muchSlower < s.peak.Content && rate.Carried*muchSlower <= s.peak.Carried
	if !knownSlow && now.Before(s.nextTry) {
		return nil
	}
	return &Trial{stream: s, before: rate, until: now.Add(r.delay + trialTime)}
}

// Judge is called until it has an outcome.
func (t *Trial) Judge(now time.Time) Outcome {
	s := t.stream
	rate := s.quickest.rate(now)
	outcome := Undecided
	switch {
	case rate.Content > muchSlower*t.before.Content, rate.Carried > muchSlower*max(t.before.Carried, leastSpacing):
		outcome = Gained
	case now.After(t.until):
		outcome = NoGain
		s.peak = rate // whatever was faster before is no longer to be had
	}
	if outcome != Undecided {
		s.nextTry = now.Add(guessInterval)
	}
	return outcome
}
