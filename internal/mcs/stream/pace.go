package stream

import (
	"slices"
	"time"
)

// This file tells a sender that can choose its rate how fast the network carries its data.
//
// The sender puts a mark in the stream after each frame, and waits for an answer to the mark
// before. Now and then every receiver is asked, and they are ranked as their answers come. In
// between only a panel of the quicker ones is asked, and its first answer counts. The very
// quickest may share the sender's host, so it is left out if two others can take its place.

const (
	// rankEvery is how often all receivers are asked.
	rankEvery = 500 * time.Millisecond
	// ranked is how many of them are remembered.
	ranked = 4
	// paceTimeout is the longest wait for an answer.
	paceTimeout = 500 * time.Millisecond
)

// A Mark is a place in a stream.
type Mark struct {
	number  uint64
	timeout time.Time
}

type pace struct {
	marked, told, answered uint64 // the latest mark that is each
	markedAt               time.Time

	rankedAt   time.Time
	rankMark   uint64 // answers from this mark on go into ranking
	ranking    []User
	lastRanked []User // the ranking before, which is complete
}

// Mark ends a frame. It returns the end of the frame before, to wait for with [Sender.Passed].
func (s *Sender) Mark(now time.Time) Mark {
	p := &s.pace
	previous := Mark{p.marked, now.Add(paceTimeout)}
	p.marked++
	p.markedAt = now
	return previous
}

// Passed reports whether the sender need wait no longer for m. If not, it returns when that
// will be so at the latest.
func (s *Sender) Passed(now time.Time, m Mark) (bool, time.Time) {
	p := &s.pace
	if p.answered >= m.number || len(p.panel()) == 0 {
		return true, time.Time{}
	}
	if now.Before(m.timeout) {
		return false, m.timeout
	}
	p.ranking = nil
	p.lastRanked = nil
	return true, time.Time{}
}

func (p *pace) untold() bool { return p.told < p.marked }

func (p *pace) panel() []User {
	quickest := p.lastRanked
	if len(quickest) == 0 {
		quickest = p.ranking
	}
	if len(quickest) > 2 {
		return quickest[1:]
	}
	return quickest
}

// ask returns the mark that a beat is to carry, if any, and who is to answer it.
func (p *pace) ask(now time.Time) (mark uint64, panel []User) {
	worthRepeating := p.answered < p.marked && now.Sub(p.markedAt) < paceTimeout
	if !p.untold() && !worthRepeating {
		return 0, nil
	}
	// Only a beat that lies right behind a frame can tell a slow path from a quick one.
	repeated := !p.untold()
	p.told = p.marked
	since := now.Sub(p.rankedAt)
	if since < rankEvery || repeated {
		return p.marked, p.panel()
	}
	p.lastRanked = p.ranking
	if since >= 2*rankEvery {
		p.lastRanked = nil // After a pause those receivers may be gone.
	}
	p.ranking = nil
	p.rankedAt = now
	p.rankMark = p.marked
	return p.marked, nil
}

func (p *pace) takeAnswer(from User, mark uint64) {
	if mark > p.told {
		return
	}
	if mark >= p.rankMark && len(p.ranking) < ranked && !slices.Contains(p.ranking, from) {
		p.ranking = append(p.ranking, from)
	}
	if slices.Contains(p.panel(), from) {
		p.answered = max(p.answered, mark)
	}
}
