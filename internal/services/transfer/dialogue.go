package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// handleAll keeps no reference to the events, whose memory is used again. Only a
// chunk or a packed points into a message's data, and a sink is done with that when it returns.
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
		return r.readOrder(ctx, e)
	case *mcs.Connected:
		r.connected(ctx, e)
	case *mcs.Break:
		r.broke(e.Cause)
	case *mcs.Unreachable:
		if r.user == nil {
			return r.awaitFirst(e.Cause)
		}
		return r.unreachable(e.Cause)
	case *mcs.Detached:
		// The session stays: the sender's last messages may still come, or the sender again.
		if s := r.session; s != nil && s.sender == e.User {
			s.orphaned = true
			r.rejoin()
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
		reply(ctx, r.user, from.Sender, &bye{}) // its header tells the sender why
		return nil
	}
	if c, ok := m.(*call); ok && (r.released == nil || *r.released != c.run) {
		if err := r.follow(ctx, from.Sender, c); err != nil {
			return err
		}
	}
	s := r.session
	if s == nil || s.sender != from.Sender {
		return nil
	}
	if errors.Is(err, errMalformed) {
		s.recordGarble(err)
	}
	if m == nil {
		return nil
	}
	s.heard = time.Now()
	switch m := m.(type) {
	case *end:
		return r.takeEnd(ctx, s, m)
	case *chunk:
		r.meter.data += int64(len(m.data))
	case *packed:
		r.meter.data += int64(len(m.frame))
	}
	s.handle(m)
	return nil
}

// readOrder takes what the sender has to say to this receiver alone.
func (r *receiver) readOrder(ctx context.Context, from *mcs.Message) error {
	s := r.session
	if s == nil || s.sender != from.Sender {
		return nil
	}
	m, _ := parseMessage(from.Data) // anything else is passed over
	switch m := m.(type) {
	case *standby:
		r.standBy(s, m.on)
	case *end:
		r.released = new(s.call.run)
		return r.takeEnd(ctx, s, m)
	}
	return nil
}

func (r *receiver) takeEnd(ctx context.Context, s *session, e *end) (err error) {
	if s.begun && !s.finished() {
		r.Observer.notice(s.call.name, "stopped before the end; waiting for a sender to resume")
	}
	r.rejoin()
	s.say(s.status()) // for what has crossed the wire since its last report
	r.answer(ctx)
	if e.unserved > 0 && s.finished() {
		s.orphaned = true // as if the sender had been killed
	} else {
		err = r.endSession()
	}
	reply(ctx, r.user, s.sender, &bye{})
	return err
}

// follow makes the caller this receiver's sender.
func (r *receiver) follow(ctx context.Context, sender mcs.UserID, c *call) error {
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
		s.greet(sender, c, &hello{run: c.run, receiver: r.id, name: r.Name, features: r.features(), address: r.address})
		r.meter.reset(ctx)
	}
	return nil
}

func (r *receiver) beginSession(c *call) error {
	s := &session{observer: r.Observer, destination: r.destination, unpacker: &r.unpacker, verdicts: map[int][]verdict{}, done: make(chan func(), 1)}
	s.beginErr = r.destination.begin(c, &r.id)
	if errors.Is(s.beginErr, errBusy) {
		return r.destinationError(errBusy)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	r.session = s
	r.Observer.notice(c.name, fmt.Sprintf("offers files: %d", c.files))
	for _, lack := range unagreed(r.features(), c.features) {
		r.Observer.notice(c.name, "differs, so "+lack)
	}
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
	if r.user == nil && now.Sub(r.started) >= overdue {
		r.sayWaiting("no gateway has answered yet")
	}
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
		if status, ok := m.(*report); ok {
			r.addTraffic(ctx, status)
		}
		reply(ctx, r.user, s.sender, m)
	}
}

func (r *receiver) addTraffic(ctx context.Context, status *report) {
	status.access = r.meter.access
	status.traffic = r.meter.traffic(ctx)
	if advice := r.meter.advice(status.traffic); advice != "" {
		r.Observer.notice("", advice)
	}
}

// reply uses the top priority, so that answers never queue behind data. It fails only if
// the sender was purged, or this user has ended. The dialogue then starts afresh.
func reply(ctx context.Context, user *mcs.User, to mcs.UserID, m message) {
	_ = user.Send(ctx, to.Channel(), appendMessage(nil, m), mcs.Top)
}
