package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/mapgw/mapgw/internal/transport/rawio"
	"github.com/mapgw/mapgw/mcs"
)

const (
	// outputGrace is how long an interrupted sub waits for its reader.
	outputGrace = 2 * time.Second
	// outputBuffer is less than 64 KiB, so that a message of that size is not copied into it.
	outputBuffer = 60 << 10
)

// A Subscriber prints a channel's messages.
type Subscriber struct {
	*Dialer
	Count int  // how many to print; 0 for no limit
	Raw   bool // puts no newline after a message
	// Out takes the messages, and Log a line each time that the channel is joined.
	Out, Log io.Writer

	printed int // messages, over all connections
	// senders are the users whose messages this connection has brought, until they detach.
	senders    map[mcs.UserID]bool
	lastSender mcs.UserID // spares most messages a write to senders
}

// Run prints until Count is reached or ctx ends.
func (s *Subscriber) Run(ctx context.Context) error {
	t, err := s.newTerminal(s.Channel)
	if err != nil {
		return err
	}
	defer t.leave()
	// A write to a full pipe cannot be interrupted, and must not outlast a signal.
	printed := make(chan error, 1)
	go func() { printed <- s.print(ctx, t) }()
	select {
	case err := <-printed:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-printed:
		return err
	case <-time.After(outputGrace):
		return errors.New("interrupted with output that its reader has not taken")
	}
}

func (s *Subscriber) print(ctx context.Context, t *terminal) error {
	out := bufio.NewWriterSize(rawio.Output(s.Out), outputBuffer)
	err := s.receive(ctx, t, out)
	if flushErr := out.Flush(); flushErr != nil {
		return flushErr
	}
	return err
}

func (s *Subscriber) receive(ctx context.Context, t *terminal, out *bufio.Writer) error {
	for !s.counted() && ctx.Err() == nil {
		if out.Buffered() > 0 && !t.user.Ready() {
			if err := out.Flush(); err != nil {
				return err
			}
		}
		events, err := t.ReceiveBatch(ctx)
		if isTooLarge(err) {
			return fmt.Errorf("%w; see --max-message", err) // to go on would leave a gap in the output
		}
		if err != nil && ctx.Err() == nil {
			return explainChannel(err)
		}
		for _, event := range events {
			if err := s.handle(t, event, out); err != nil || s.counted() {
				return err
			}
		}
	}
	return nil
}

func (s *Subscriber) counted() bool { return s.Count > 0 && s.printed >= s.Count }

func (s *Subscriber) handle(t *terminal, event mcs.Event, out *bufio.Writer) error {
	switch e := event.(type) {
	case *mcs.Message:
		if e.Channel == s.Channel {
			return s.printMessage(e, out)
		}
	case *mcs.Expelled:
		if e.Channel == s.Channel {
			return fmt.Errorf("channel %d ended after %d messages: %w", s.Channel, s.printed, e.Reason)
		}
	case *mcs.Detached:
		if s.senders[e.User] && e.Reason != mcs.ReasonUserRequested {
			s.Notef("user %d was cut off (%v); its last messages may be missing", e.User, e.Reason)
		}
		delete(s.senders, e.User)
		s.lastSender = 0
	case *mcs.Connected:
		s.senders = map[mcs.UserID]bool{}
		s.lastSender = 0
		where := t.connected(e)
		fmt.Fprintf(s.Log, "joined channel %d as user %d%s\n", s.Channel, e.User.ID(), where)
	case *mcs.Unreachable:
		return t.unreachable(e)
	case *mcs.Break:
		// Whoever sees both streams then finds the line where the gap is.
		if err := out.Flush(); err != nil {
			return err
		}
		cause := fmt.Errorf("connection lost after %d messages: %w", s.printed, e.Cause)
		return t.broke(cause, "what is sent until it is mended will be missing")
	}
	return nil
}

func (s *Subscriber) printMessage(m *mcs.Message, out *bufio.Writer) error {
	if m.Sender != s.lastSender {
		s.lastSender = m.Sender
		s.senders[m.Sender] = true
	}
	s.printed++
	if _, err := out.Write(m.Data); err != nil || s.Raw {
		return err
	}
	return out.WriteByte('\n')
}
