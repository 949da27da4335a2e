package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

const (
	// turnPoll is how often a waiting sender tries the token. MCS does not say
	// when a holder has died.
	turnPoll = 250 * time.Millisecond
	// leaveTimeout bounds each step of leaving, on which no result depends.
	leaveTimeout = 2 * time.Second
	// pduOverhead is room for the headers of a chunk and of the PDU around it.
	pduOverhead = 32
)

// A senderConn is a sender's state on one connection.
type senderConn struct {
	*sender
	user      *mcs.User
	chunkSize int
	packSize  int           // the most that is compressed as one
	compact   bool          // all who want what is being sent can read blank and packed
	offered   chan struct{} // the token is on offer

	question     message // this round's offer or poll, for newcomers
	called, told time.Time
	estimated    time.Time // when the pass's total was last worked out
	due          time.Time // when the rate allows more data
	encoded      []byte
}

// useConnection waits for the channel, and then serves receivers until all have a result.
func (s *sender) useConnection(parent context.Context, user *mcs.User) error {
	t := &senderConn{sender: s, user: user, offered: make(chan struct{}, 1)}
	ctx, fail := context.WithCancelCause(parent)
	defer fail(nil)
	// The listener outlasts an interruption, to hear the receivers' goodbyes.
	listening, stop := context.WithCancel(context.WithoutCancel(parent))
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		fail(t.listen(listening))
		stop()
	}()
	defer func() {
		stop()
		<-stopped
	}()

	if err := t.acquire(ctx); err != nil {
		return err
	}
	s.hadTurn = true
	var watchers sync.WaitGroup
	watching, stopWatching := context.WithCancel(ctx)
	watchers.Go(func() { t.watch(watching) })
	watchers.Go(func() { t.deliverOrders(watching) })
	err := t.serve(ctx)
	stopWatching()
	watchers.Wait()
	if !isLost(err) || parent.Err() != nil {
		t.sayEnd(listening)
		t.handOver(listening)
	}
	return err
}

func (t *senderConn) listen(ctx context.Context) error {
	r := t.roster
	warned := false
	for {
		event, err := nextEvent(ctx, t.user)
		if err != nil {
			return err
		}
		switch e := event.(type) {
		case *mcs.Message:
			m, err := parseMessage(e.Data)
			if err == nil {
				r.update(func() { r.hear(e.Sender, m, time.Now()) })
			} else if _, other := errors.AsType[versionError](err); other && !warned {
				warned = true
				t.Observer.notice("", "a receiver cannot take part: "+err.Error())
			}
		case *mcs.Detached:
			r.update(func() { r.detach(e.User, time.Now()) })
		case *mcs.TokenWanted:
			r.update(func() { r.noteAsker(e.User) })
		case *mcs.TokenOffered:
			if e.Token != tokenOf(t.Channel) {
				_ = t.user.Refuse(ctx, e.Token) // a lost connection shows at the next event
				continue
			}
			select {
			case t.offered <- struct{}{}:
			default:
			}
		}
	}
}

// acquire takes the channel's token when it is free, or is given it.
func (t *senderConn) acquire(ctx context.Context) error {
	token := tokenOf(t.Channel)
	for first := true; ; first = false {
		err := t.user.Grab(ctx, token)
		if errors.Is(err, mcs.ErrTooManyTokens) {
			return fmt.Errorf("senders take turns by a token, and the domain has none to spare: %w", err)
		}
		if !errors.Is(err, mcs.ErrTokenNotAvailable) {
			return lost(err)
		}
		// A token that was given cannot be grabbed as well.
		if status, err := t.user.Test(ctx, token); err != nil || status == mcs.TokenSelfGrabbed {
			return lost(err)
		}
		if err := t.user.Please(ctx, token); err != nil {
			return lost(err)
		}
		if first {
			t.Observer.notice("", fmt.Sprintf("another sender has channel %d; waiting for a turn", t.Channel))
		}
		select {
		case <-t.offered:
			_ = t.user.Accept(ctx, token) // the token's status tells whether it went through
		case <-time.After(turnPoll):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// sayEnd waits for goodbyes, so that the next sender's call cannot overtake the end.
func (t *senderConn) sayEnd(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, leaveTimeout)
	defer cancel()
	r := t.roster
	var e end
	var away []mcs.UserID // receivers that may be off the channel
	r.update(func() {
		r.ended = true
		if t.sources.stream == nil {
			e.unserved = r.count(func(p *peer) bool { return p.present() && !p.finished })
		}
		away = r.offChannel()
	})
	if t.send(ctx, &e) != nil {
		return
	}
	for _, user := range away {
		_ = t.user.Send(ctx, user.Channel(), t.encoded, mcs.Top) // the wait below is bounded
	}
	for ctx.Err() == nil {
		r.mu.Lock()
		left := r.count(func(p *peer) bool { return p.present() && !p.detached })
		r.mu.Unlock()
		if left == 0 {
			return
		}
		select {
		case <-r.changed:
		case <-ctx.Done():
		}
	}
}

// handOver gives the token to the sender that asked first. If none has asked,
// the token is freed when this sender detaches.
func (t *senderConn) handOver(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, leaveTimeout)
	defer cancel()
	t.roster.mu.Lock()
	askers := slices.Clone(t.roster.askers)
	t.roster.mu.Unlock()
	for _, user := range askers {
		if t.user.Give(ctx, tokenOf(t.Channel), user) == nil || ctx.Err() != nil {
			return
		}
	}
}

func (t *senderConn) send(ctx context.Context, m message) error {
	t.encoded = appendMessage(t.encoded[:0], m)
	return lost(t.user.Send(ctx, t.Channel, t.encoded, t.Priority))
}

// chores are what a sender has to do besides sending files.
type chores struct {
	messages []message
	progress Event // has no Kind unless it is time to tell it
}

// dueChores runs under the roster's lock.
func (t *senderConn) dueChores(now time.Time) (due chores) {
	r := t.roster
	beat := now.Sub(t.called) >= heartbeat
	// If this sender was itself held up, it has yet to read what the receivers said
	// meanwhile, so it does not judge them silent.
	if beat && now.Sub(t.called) < 2*heartbeat {
		r.expire(now)
	}
	if beat || r.callWanted {
		t.called = now
		due.messages = append(due.messages, &t.call)
	}
	if r.newcomer && t.question != nil {
		due.messages = append(due.messages, t.question)
	}
	r.callWanted = false
	r.newcomer = false
	if t.question == nil {
		r.shown = Event{}
	} else if m := r.dueMark(now); m != nil {
		due.messages = append(due.messages, m)
	}
	showing := t.question != nil || t.progress.summing()
	if showing && now.Sub(t.told) >= tick {
		t.told = now
		due.progress = r.show(t.progress.event(), now)
	}
	return due
}

// await does the chores until done, which runs under the roster's lock. It does them at
// least once.
func (t *senderConn) await(ctx context.Context, done func(now time.Time) bool) error {
	r := t.roster
	for {
		now := time.Now()
		r.mu.Lock()
		due := t.dueChores(now)
		ready := done(now)
		r.mu.Unlock()

		for _, m := range due.messages {
			if err := t.send(ctx, m); err != nil {
				return err
			}
		}
		if due.progress.Kind != "" {
			t.Observer.tell(due.progress)
		}
		if ready {
			return nil
		}
		nap := tick
		if t.due.After(now) {
			nap = min(nap, t.due.Sub(now))
		}
		select {
		case <-r.changed:
		case <-time.After(nap):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
