package transfer

import (
	"context"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pace"
	"github.com/mapgw/mapgw/mcs"
)

const (
	// overdue is after how long a receiver that says nothing, or does not answer, is named.
	overdue = 2 * heartbeat
	// renaming is the least time between two notices that name a receiver for the same cause.
	renaming = 10 * time.Second
	// standstill is after how long the progress of a sender that is held back is told again.
	standstill = 5 * tick
)

// A hindrance is how a receiver holds the others up, as a notice puts it.
type hindrance string

const (
	isSilent hindrance = "has stopped answering, and is waited for"
	isSlow   hindrance = "sets the pace"
	isBusy   hindrance = "is busy with its disk, and is waited for"
)

// An order is a message for one receiver.
type order struct {
	to      mcs.UserID
	message message
}

// watch names whoever holds the transfer up. It has a goroutine of its own, since that is
// when the sender's is blocked.
func (t *senderConn) watch(ctx context.Context) {
	r := t.roster
	ticker := time.NewTicker(tick / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		var repeated Event
		r.update(func() {
			now := time.Now()
			r.review(now, t.LeaveBehind)
			if r.shown.Kind != "" && now.Sub(r.shownAt) >= standstill {
				repeated = r.show(r.shown, now)
			}
		})
		if repeated.Kind != "" {
			t.Observer.tell(repeated)
		}
	}
}

// deliverOrders uses the top priority, so that an order passes the data that is held back.
func (t *senderConn) deliverOrders(ctx context.Context) {
	r := t.roster
	for {
		select {
		case <-r.ordered:
		case <-ctx.Done():
			return
		}
		r.mu.Lock()
		orders := r.orders
		r.orders = nil
		r.mu.Unlock()
		for _, o := range orders {
			_ = t.user.Send(ctx, o.to.Channel(), appendMessage(nil, o.message), mcs.Top) // the listener sees a lost connection
		}
	}
}

func (r *roster) order(p *peer, m message) {
	if !p.present() {
		return // its next hello makes up for it
	}
	r.orders = append(r.orders, order{p.user, m})
	signal(r.ordered)
}

// show completes an event of progress, and notes that it is told.
func (r *roster) show(e Event, now time.Time) Event {
	e.Slowest = ""
	if r.slowest != nil {
		e.Slowest = r.label(r.slowest)
	}
	r.shown = e
	r.shownAt = now
	return e
}

func (r *roster) advance(by pace.Amount) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stream.Advance(by)
}

// dueMark returns nil unless it is time for a mark, and someone will echo it.
func (r *roster) dueMark(now time.Time) *mark {
	if r.count((*peer).paced) == 0 {
		return nil
	}
	if number, due := r.stream.Due(now); due {
		return &mark{number}
	}
	return nil
}

// full reports whether some receiver has too much left to do with what it was sent.
func (r *roster) full() bool {
	return r.count(func(p *peer) bool { return p.active() && p.paced() && p.pace.Full() }) > 0
}

// follow measures a receiver's pace afresh, from what is sent next.
func (r *roster) follow(p *peer, now time.Time) {
	if p.features.has(featureMarks) {
		p.pace = r.stream.Join(now)
	}
}

func (r *roster) alone() bool { return r.count((*peer).onChannel) == 1 }

// excuseSurvivor is for a receiver that is now alone, and so is judged by its delay. That of
// the marks that are under way may be the fault of the one that has gone.
func (r *roster) excuseSurvivor(now time.Time) {
	if !r.alone() {
		return
	}
	for _, p := range r.peers {
		if p.paced() {
			r.follow(p, now)
		}
	}
}

// laggard returns the receiver that holds the transfer up, if one does.
func (r *roster) laggard(now time.Time) (*peer, hindrance) {
	var slow, busy *peer
	var worst time.Duration
	alone := r.alone()
	for _, p := range r.peers {
		if p.active() && now.Sub(p.heard) >= overdue {
			return p, isSilent
		}
		if lag := p.lag(alone, now); lag > worst {
			worst = lag
			slow = p
		}
		if r.owesAnswer(p) && now.Sub(r.asked) >= overdue {
			busy = p
		}
	}
	if slow != nil {
		return slow, isSlow
	}
	return busy, isBusy
}

func (p *peer) lag(alone bool, now time.Time) time.Duration {
	if !p.paced() {
		return 0
	}
	return p.pace.Lag(alone, now)
}

func (r *roster) review(now time.Time, leaveBehind bool) {
	if r.round == 0 || r.ended {
		return
	}
	p, how := r.laggard(now)
	if p != nil {
		again := p != r.slowest && now.Sub(p.namedAt) >= renaming
		if p.namedFor != how || again {
			p.namedFor = how
			p.namedAt = now
			r.notice(p, string(how))
		}
	}
	r.slowest = p
	if !leaveBehind {
		return
	}
	r.judgeTrials(now)
	r.releaseFinished(now)
	othersWait := r.count((*peer).active) > 1
	if p != nil && p.paced() && how != isBusy && othersWait {
		r.tryWithout(p, now)
	}
}

func (r *roster) tryWithout(p *peer, now time.Time) {
	p.trial = p.pace.Try(now)
	if p.trial == nil {
		return
	}
	p.behind = true
	p.pace = nil
	r.anyLeft = true
	r.stale = true
	r.order(p, &standby{on: true})
	r.notice(p, "is left behind, and will be served after the others")
}

func (r *roster) judgeTrials(now time.Time) {
	for _, p := range r.peers {
		if p.trial == nil {
			continue
		}
		switch p.trial.Judge(now) {
		case pace.Undecided:
		case pace.Gained:
			p.trial = nil
		case pace.NoGain:
			r.recall(p, now, "is taken back: the others are not much faster without it")
		}
	}
}

// recallAll brings back those that were left behind, once no one else is to be served.
func (r *roster) recallAll(now time.Time) {
	for _, p := range r.peers {
		if p.behind && !p.finished {
			r.recall(p, now, "is served now")
		}
	}
}

func (r *roster) recall(p *peer, now time.Time, why string) {
	p.behind = false
	p.trial = nil
	r.stale = true
	if !p.present() {
		p.left = now // the others' traffic may have kept it away, so its wait begins only now
	}
	r.order(p, &standby{on: false})
	r.notice(p, why)
}

// releaseFinished ends the transfer for each receiver that has its result, so that it neither
// waits for slower ones nor holds them back.
func (r *roster) releaseFinished(now time.Time) {
	for _, p := range r.peers {
		if p.finished && p.present() && p.features.has(featureMarks) {
			r.order(p, &end{})
			r.detach(p.user, now)
		}
	}
}
