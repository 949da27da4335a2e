package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// handleAll keeps no reference to the events, whose memory is used again. Only a
// chunk points into a message's data, and its file copies what it takes.
func (r *receiver) handleAll(ctx context.Context, in incoming) error {
	if in.err != nil && !isTooLarge(in.err) {
		return r.unreachable(in.err)
	}
	for _, event := range in.events {
		if err := r.handle(ctx, event); err != nil {
			return err
		}
		r.answer(ctx)
	}
	return nil
}

func (r *receiver) handle(ctx context.Context, event mcs.Event) error {
	switch e := event.(type) {
	case *mcs.Message:
		if e.Channel == r.Channel {
			return r.read(ctx, e)
		}
	case *mcs.Connected:
		r.connected(ctx, e.User)
	case *mcs.Break:
		r.broke(e.Cause)
	case *mcs.Unreachable:
		return r.unreachable(e.Cause)
	case *mcs.Detached:
		// The session stays: the sender's last messages may still come, or the sender again.
		if s := r.session; s != nil && s.sender == e.User {
			s.orphaned = true
			r.Observer.notice(s.call.name, "has gone; waiting for it to resume")
		}
	case *mcs.TokenOffered:
		_ = r.user.Refuse(ctx, e.Token) // a lost connection shows as a break
	case *mcs.Expelled:
		if e.Channel == r.Channel {
			return fmt.Errorf("channel %d has ended: %w", r.Channel, e.Reason)
		}
	}
	return nil
}

// read passes over all that is not from the sender whose turn it is.
func (r *receiver) read(ctx context.Context, from *mcs.Message) error {
	m, err := parseMessage(from.Data)
	if _, other := errors.AsType[versionError](err); other && r.warned != from.Sender {
		r.warned = from.Sender
		r.Observer.notice("", "ignoring a sender: "+err.Error())
		r.reply(ctx, from.Sender, &bye{}) // its header tells the sender why
		return nil
	}
	if c, ok := m.(*call); ok {
		if err := r.follow(from.Sender, c); err != nil {
			return err
		}
	}
	s := r.session
	if m == nil || s == nil || s.sender != from.Sender {
		return nil
	}
	s.heard = time.Now()
	e, ok := m.(*end)
	if !ok {
		s.handle(m)
		return nil
	}
	if s.begun && !s.finished() {
		r.Observer.notice(s.call.name, "stopped before the end; waiting for a sender to resume")
	}
	if e.unserved > 0 && s.finished() {
		s.orphaned = true // as if the sender had been killed
	} else {
		err = r.endSession()
	}
	r.reply(ctx, from.Sender, &bye{})
	return err
}

// follow makes the caller this receiver's sender.
func (r *receiver) follow(sender mcs.UserID, c *call) error {
	if s := r.session; s != nil && s.call.run != c.run {
		if s.call.manifest == c.manifest {
			// The same sender, started again. Its files must not count twice.
			r.closeSession(false)
		} else if err := r.endSession(); err != nil {
			return err
		}
	}
	if r.session == nil {
		if err := r.beginSession(c); err != nil {
			return err
		}
	}
	if s := r.session; s.sender != sender || s.call.attempt != c.attempt {
		s.greet(sender, c, &hello{run: c.run, receiver: r.id, name: r.Name})
	}
	return nil
}

func (r *receiver) beginSession(c *call) error {
	s := &session{observer: r.Observer, tree: &r.tree, verdicts: map[int][]verdict{}, done: make(chan func(), 1)}
	s.state, s.stateErr = openState(r.tree.root, fmt.Sprint(statePrefix, r.Channel), &r.id)
	if errors.Is(s.stateErr, errBusy) {
		return fmt.Errorf("cannot receive into %q: %w", r.Dir, errBusy)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	r.session = s
	r.Observer.notice(c.name, fmt.Sprintf("offers files: %d", c.files))
	return nil
}

func (r *receiver) closeSession(tidy bool) {
	if s := r.session; s.begun {
		r.cutShort = !s.finished()
	}
	r.session.close(tidy)
	r.session = nil
}

// endSession returns errCounted if the receiver is to end with it.
func (r *receiver) endSession() error {
	s := r.session
	finished := s.finished()
	// The identity of an unfinished session stays, for a sender that awaits its return.
	r.closeSession(finished || !s.begun)
	if !finished {
		return nil
	}
	r.files += s.tally.files
	if err := s.err(); err != nil {
		r.fault = err
	}
	if r.Count > 0 && (r.files >= r.Count || r.fault != nil) {
		return errCounted
	}
	return nil
}

func (r *receiver) onTick(now time.Time, beat bool) error {
	s := r.session
	if s == nil {
		return nil
	}
	// A finished receiver stays as long as a sender would wait for it, so that a
	// sender that is started again finds as many receivers as before.
	if s.finished() && s.orphaned && now.Sub(s.heard) > max(s.call.wait, 3*heartbeat) {
		return r.endSession()
	}
	status := s.status()
	if s.batch != nil && now.Sub(s.heard) < 2*heartbeat {
		r.Observer.tell(Event{Kind: Progress, Peer: s.call.name, Bytes: status.bytes, Total: s.call.bytes})
	}
	if beat {
		s.flush()
		s.say(status)
	}
	return nil
}

// answer moves the session on, and sends what it has to say.
func (r *receiver) answer(ctx context.Context) {
	s := r.session
	if s == nil {
		return
	}
	s.advance()
	outbox := s.outbox
	s.outbox = nil
	if s.sender == 0 {
		return // the next hello makes up for it
	}
	for _, m := range outbox {
		r.reply(ctx, s.sender, m)
	}
}

// reply uses the top priority, so that answers never queue behind data. It fails only if
// the sender was purged, or this user has ended. The dialogue then starts afresh.
func (r *receiver) reply(ctx context.Context, to mcs.UserID, m message) {
	_ = r.user.Send(ctx, to.Channel(), appendMessage(nil, m), mcs.Top)
}
