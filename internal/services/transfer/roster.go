package transfer

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pace"
	"github.com/mapgw/mapgw/mcs"
)

const (
	// maxFailures is how many failures of one receiver are passed on by name.
	maxFailures = 20
	// maxPasses is how many passes in a row may leave a receiver unfinished.
	// One that joins late, with a checkpoint that proves false, needs three.
	maxPasses = 5
)

// A roster is what a sender knows of its receivers. The goroutine that listens
// writes to it, so that answers are taken even while the sender is held back.
type roster struct {
	run         identity
	batches     span
	features    features // the sender's
	expected    int      // receivers
	wait, pause time.Duration
	observer    Observer
	changed     chan struct{} // holds a signal after any change
	ordered     chan struct{} // holds a signal while orders wait

	mu         sync.Mutex
	peers      []*peer
	users      map[mcs.UserID]*peer
	begun      bool
	ended      bool // the results stand
	round      round
	needs      features  // of whoever is to answer this round
	asked      time.Time // when it began
	union      spans
	stale      bool      // union must be worked out again
	newcomer   bool      // the question of this round must be put again
	callWanted bool      // someone may be waiting for a call
	arrived    time.Time // when the latest receiver said hello
	dropped    time.Time // when the latest one dropped out for its first time
	firstCame  time.Time
	askers     []mcs.UserID

	stream  pace.Stream
	slowest *peer // holds the transfer up; may be nil
	anyLeft bool  // some receiver has been left behind
	orders  []order
	shown   Event // the last progress that was told
	shownAt time.Time
}

func newRoster(c *call, pause time.Duration, o Observer) *roster {
	return &roster{
		run: c.run, batches: span{0, int64(c.batches)}, wait: c.wait, pause: pause, observer: o,
		features: c.features, changed: make(chan struct{}, 1), ordered: make(chan struct{}, 1), users: map[mcs.UserID]*peer{},
	}
}

// update runs f under the lock, and wakes the sender.
func (r *roster) update(f func()) {
	r.mu.Lock()
	f()
	r.mu.Unlock()
	signal(r.changed)
}

// signal leaves a signal in a channel that has room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (r *roster) hear(from mcs.UserID, m message, now time.Time) {
	// Data reaches even a receiver that has its result.
	if status, ok := m.(*report); ok && r.users[from] != nil {
		r.users[from].access = status.access
		r.users[from].latest = status.traffic
	}
	if r.ended {
		if _, ok := m.(*bye); ok {
			r.detach(from, now)
		}
		return
	}
	if h, ok := m.(*hello); ok && h.run == r.run {
		r.greet(from, h, now)
	}
	p := r.users[from]
	if p == nil {
		return
	}
	p.heard = now
	if !p.present() && !p.detached {
		p.left = time.Time{}
		r.newcomer = true
		r.stale = true
		p.enrolled = r.begun
		r.place(p, now)
	}
	switch m := m.(type) {
	case *want:
		if m.round == r.round {
			p.answered = m.round
			p.lacks = m.lacks
			r.stale = true
		}
	case *failure:
		if len(p.failures) < maxFailures {
			p.failures = append(p.failures, Failure{m.path, m.reason})
			r.observer.tell(Event{Kind: Failed, Peer: r.label(p), Path: m.path, Detail: m.reason})
		}
	case *report:
		r.note(p, m)
	case *mark:
		if p.paced() {
			p.pace.Echo(m.number, r.alone(), now)
		}
	case *standby:
		if !p.behind {
			r.follow(p, now)
			r.newcomer = true
		}
	}
}

// place puts a receiver that is new, or was out of touch, on the channel or off it.
func (r *roster) place(p *peer, now time.Time) {
	if p.behind {
		r.order(p, &standby{on: true})
		return
	}
	r.follow(p, now)
	if r.anyLeft && p.features.has(featureMarks) {
		r.order(p, &standby{on: false}) // it may have missed its recall
	}
}

// offChannel returns the receivers that were left behind, or have yet to say that they are back.
func (r *roster) offChannel() (users []mcs.UserID) {
	for _, p := range r.peers {
		mayListen := p.present() || p.finished
		if mayListen && p.features.has(featureMarks) && p.pace == nil {
			users = append(users, p.user)
		}
	}
	return users
}

// recognise returns the peer that says hello again, if it is one. A copy of a
// receiver's directory has its identity too, so a peer of another name or address
// that is still there is another receiver.
func (r *roster) recognise(h *hello) (known *peer) {
	for _, p := range r.peers {
		switch {
		case p.id != h.receiver:
		case p.name == h.name && p.address == h.address:
			return p
		case !p.present() && !p.finished:
			known = p
		}
	}
	return known
}

func (r *roster) greet(from mcs.UserID, h *hello, now time.Time) {
	p := r.recognise(h)
	known := p != nil
	if !known {
		p = new(peer)
		r.peers = append(r.peers, p)
	}
	if r.users[p.user] == p {
		delete(r.users, p.user) // it restarted before the domain missed it
	}
	p.earlier = p.traffic()
	*p = peer{id: h.receiver, name: h.name, address: h.address, features: h.features, user: from, enrolled: r.begun, history: p.history}
	r.place(p, now)
	r.users[from] = p
	r.newcomer = true
	r.stale = true
	r.askers = slices.DeleteFunc(r.askers, func(u mcs.UserID) bool { return u == from })
	r.arrived = now
	if r.firstCame.IsZero() {
		r.firstCame = now
	}
	if known {
		r.notice(p, "is back")
	} else {
		r.introduce(p)
	}
}

func (r *roster) note(p *peer, m *report) {
	if p.finished {
		return
	}
	if m.round == 0 && m.settled.covers(r.batches) {
		p.report = *m
		p.finished = true
		r.stale = true
		return
	}
	if m.round != r.round || m.round == p.answered {
		p.report.files = m.files
		p.report.bytes = m.bytes
		p.report.failed = m.failed
		return
	}
	p.report = *m
	p.answered = m.round
	p.passes++
	p.finished = m.settled.covers(r.batches) || p.passes == maxPasses
}

func (r *roster) noteAsker(user mcs.UserID) {
	if !slices.Contains(r.askers, user) {
		r.askers = append(r.askers, user)
		r.callWanted = true
	}
}

func (r *roster) detach(user mcs.UserID, now time.Time) {
	r.askers = slices.DeleteFunc(r.askers, func(u mcs.UserID) bool { return u == user })
	p := r.users[user]
	if p == nil {
		return
	}
	p.detached = true
	if !p.present() || r.ended {
		return
	}
	p.left = now
	r.stale = true
	r.excuseSurvivor(now)
	switch {
	case !r.begun:
		r.notice(p, fmt.Sprintf("has left: %d of %d", r.count((*peer).present), r.expected))
	case p.enrolled && !p.finished && !p.behind:
		r.notice(p, fmt.Sprintf("dropped out; it has %v to come back", r.wait))
		if !p.pausedFor {
			p.pausedFor = true
			r.dropped = now
		}
	}
}

// reset counts everyone as having just left, for a sender that was away itself.
func (r *roster) reset(now time.Time) {
	clear(r.users)
	r.orders = nil
	for _, p := range r.peers {
		p.left = now
	}
}

// expire gives up on receivers that are attached but say nothing, as a stopped process does.
func (r *roster) expire(now time.Time) {
	for _, p := range r.peers {
		if silence := now.Sub(p.heard); p.active() && silence > max(r.wait, minSilence) {
			p.left = p.heard
			r.stale = true
			r.notice(p, fmt.Sprintf("has been silent for %v", silence.Round(time.Second)))
		}
	}
}

func (r *roster) begin() {
	r.begun = true
	for _, p := range r.peers {
		p.enrolled = p.present()
	}
}

func (r *roster) nextRound() round {
	r.round++
	r.newcomer = false
	r.stale = true
	return r.round
}

func (r *roster) count(f func(*peer) bool) (n int) {
	for _, p := range r.peers {
		if f(p) {
			n++
		}
	}
	return n
}

func (r *roster) owesAnswer(p *peer) bool {
	return p.active() && p.answered != r.round && p.features.has(r.needs)
}

func (r *roster) allAnswered() bool { return r.count(r.owesAnswer) == 0 }

// activeHave reports whether all who are being served have the features.
func (r *roster) activeHave(f features) bool {
	return r.count(func(p *peer) bool { return p.active() && !p.features.has(f) }) == 0
}

// wantersHave reports whether all who lack some of this round's batch have the features.
func (r *roster) wantersHave(f features) bool {
	return r.count(func(p *peer) bool {
		return p.active() && p.answered == r.round && len(p.lacks) > 0 && !p.features.has(f)
	}) == 0
}

// awaited reports whether a receiver that dropped out still has time to return.
func (r *roster) awaited(now time.Time) bool {
	return r.count(func(p *peer) bool {
		return p.enrolled && !p.finished && !p.behind && !p.present() && now.Sub(p.left) < r.wait
	}) > 0
}

// pausing reports whether the stream should pause: whatever is sent while a
// receiver restarts must be sent again.
func (r *roster) pausing(now time.Time) bool {
	forReturn := now.Sub(r.dropped) < r.pause && r.awaited(now)
	forAnswer := now.Sub(r.arrived) < r.pause && !r.allAnswered()
	return forReturn || forAnswer
}

// wanted returns what any present receiver lacks of this round's batch.
func (r *roster) wanted() spans {
	if r.stale {
		r.union = nil
		r.stale = false
		for _, p := range r.peers {
			if p.active() && p.answered == r.round {
				for _, s := range p.lacks {
					r.union = r.union.add(s)
				}
			}
		}
	}
	return r.union
}

// needed reports whether a batch is worth offering.
func (r *roster) needed(batch int) bool {
	s := span{int64(batch), int64(batch) + 1}
	return r.count(func(p *peer) bool { return p.active() && !p.report.settled.covers(s) }) > 0
}
