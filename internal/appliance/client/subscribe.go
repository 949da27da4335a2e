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
}

// Run prints until Count is reached or ctx ends.
func (s *Subscriber) Run(ctx context.Context) error {
	t, err := s.attach(ctx, s.dialAndJoin)
	for err == nil {
		fmt.Fprintf(s.Log, "joined channel %d as user %d\n", t.channel, t.ID())
		err = s.follow(ctx, t, s.Out)
		t.leave()
		if _, lost := errors.AsType[lostError](err); !lost || !s.Reconnect {
			return err
		}
		t, err = s.reattach(ctx, s.dialAndJoin, err, "what is sent until it is mended will be missing")
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// A lostError is the loss of a connection, which a new one may cure.
type lostError struct{ error }

// follow prints the messages of one connection.
func (s *Subscriber) follow(ctx context.Context, t *terminal, w io.Writer) error {
	// A write to a full pipe cannot be interrupted, and must not outlast a signal.
	printed := make(chan error, 1)
	go func() { printed <- s.print(ctx, t, w) }()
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

func (s *Subscriber) print(ctx context.Context, t *terminal, w io.Writer) error {
	out := bufio.NewWriterSize(rawio.Output(w), outputBuffer)
	err := s.receive(ctx, t, out)
	if flushErr := out.Flush(); flushErr != nil {
		return flushErr
	}
	return err
}

func (s *Subscriber) receive(ctx context.Context, t *terminal, out *bufio.Writer) error {
	for !s.counted() && ctx.Err() == nil {
		if out.Buffered() > 0 && !t.Ready() {
			if err := out.Flush(); err != nil {
				return err
			}
		}
		events, err := t.ReceiveBatch(ctx)
		if _, tooLarge := errors.AsType[*mcs.MessageTooLargeError](err); tooLarge {
			return fmt.Errorf("%w; see --max-message", err) // to go on would leave a gap in the output
		}
		if err != nil && ctx.Err() == nil {
			return lostError{fmt.Errorf("connection lost after %d messages: %w", s.printed, err)}
		}
		if err := s.printEvents(t.channel, events, out); err != nil {
			return err
		}
	}
	return nil
}

func (s *Subscriber) counted() bool { return s.Count > 0 && s.printed >= s.Count }

func (s *Subscriber) printEvents(channel mcs.ChannelID, events []mcs.Event, out *bufio.Writer) error {
	for _, event := range events {
		switch event := event.(type) {
		case *mcs.Message:
			if event.Channel != channel {
				continue
			}
			s.printed++
			_, err := out.Write(event.Data)
			if err == nil && !s.Raw {
				err = out.WriteByte('\n')
			}
			if err != nil || s.counted() {
				return err
			}
		case *mcs.Expelled:
			if event.Channel == channel {
				return fmt.Errorf("channel %d ended after %d messages: %w", channel, s.printed, event.Reason)
			}
		}
	}
	return nil
}
