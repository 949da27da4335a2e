package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/mapgw/mapgw/internal/transport/rawio"
	"github.com/mapgw/mapgw/mcs"
)

// lastStaticChannel ends the channels that always exist, and are open to all.
const lastStaticChannel = 1000

var errMayHaveLost = errors.New("all input was sent, but messages from before a break may have been lost")

// A publisher reads and sends on one goroutine, and minds the connection on another,
// so that a break is noticed and mended while the input is idle too.
type publisher struct {
	*Dialer
	opts []mcs.SendOption

	failed chan failedSend
	fresh  chan *terminal // answers a failedSend

	// The sender writes these, and they are read once it has ended.
	first   *terminal // the one that took the first message
	outcome error
}

type failedSend struct {
	on  *terminal
	err error
}

// Publish sends the input to the channel, as the messages that split finds in it. It
// returns nil only if none of them can still be lost. d.MaxMessage must be set.
func Publish(ctx context.Context, d *Dialer, in io.Reader, split bufio.SplitFunc, opts []mcs.SendOption) error {
	p := publisher{Dialer: d, opts: opts, failed: make(chan failedSend), fresh: make(chan *terminal)}
	return p.run(ctx, rawio.Input(in), split)
}

func (p *publisher) run(ctx context.Context, in io.Reader, split bufio.SplitFunc) error {
	t, err := p.attach(ctx, p.dialAndCheck)
	if err != nil {
		return err
	}
	// A read of standard input cannot be interrupted, so it is left to end with the process.
	sending, done := context.WithCancel(context.WithoutCancel(ctx))
	go func(t *terminal) {
		defer done()
		p.outcome = p.send(ctx, t, in, split)
	}(t)
	wanted, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(sending, cancel)

	for {
		lost := p.watch(ctx, sending, t)
		if lost == nil {
			return p.finish(ctx, t)
		}
		t.leave() // what was sent before the fault still goes out, if it can
		if !p.Reconnect || ctx.Err() != nil {
			return lost
		}
		t, err = p.reattach(wanted, p.dialAndCheck, lost, "what was sent before it may be lost")
		if err != nil {
			if sending.Err() != nil {
				return p.finish(ctx, nil)
			}
			return err
		}
		p.Notef("reconnected as user %d", t.ID())
	}
}

// watch returns why t broke, or nil if the sender has ended first.
func (p *publisher) watch(ctx, sending context.Context, t *terminal) error {
	lost := make(chan error, 1)
	go func() { lost <- discardEvents(ctx, t) }()
	for {
		select {
		case <-sending.Done():
			return nil
		case err := <-lost:
			return err
		case f := <-p.failed:
			if f.on == t {
				return f.err
			}
		case p.fresh <- t:
		}
	}
}

// finish closes t and returns the result. t is nil if the input ended during a break.
func (p *publisher) finish(ctx context.Context, t *terminal) error {
	switch {
	case t == nil:
	case p.outcome != nil:
		t.leave()
	default:
		p.outcome = t.close(ctx)
	}
	// An orderly close proves delivery only of what was sent on that same connection.
	if p.outcome == nil && p.first != nil && p.first != t {
		return errMayHaveLost
	}
	return p.outcome
}

func (p *publisher) send(ctx context.Context, t *terminal, in io.Reader, split bufio.SplitFunc) error {
	messages := bufio.NewScanner(in)
	most := p.MaxMessage + len("\n")
	messages.Buffer(make([]byte, min(256<<10, most)), most)
	messages.Split(split)
	n := 1
	for messages.Scan() {
		// A message that Send has refused reached no one, so to send it again is safe.
		for {
			err := t.Send(ctx, t.channel, messages.Bytes(), p.opts...)
			if err == nil {
				break
			}
			p.failed <- failedSend{t, fmt.Errorf("send message %d: %w", n, err)}
			t = <-p.fresh
		}
		if p.first == nil {
			p.first = t
		}
		n++
	}
	switch err := messages.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than a message may be (%d octets); use --size for input that is not lines, or raise --max-message", n, p.MaxMessage)
	case err != nil:
		return fmt.Errorf("read standard input: %w", err)
	}
	return nil
}

// checkChannel returns why data for the channel would be discarded. MCS does that without
// a word (11.32), but it answers a join, so the terminal joins for a moment.
func (t *terminal) checkChannel(ctx context.Context) error {
	if t.channel <= lastStaticChannel {
		return nil
	}
	// The id was free until this terminal was given it.
	if t.channel == t.ID().Channel() {
		return fmt.Errorf("channel %d does not exist: %w", t.channel, mcs.ErrNoSuchChannel)
	}
	err := t.Join(ctx, t.channel)
	switch {
	case err == nil:
		return t.Leave(ctx, t.channel)
	case errors.Is(err, mcs.ErrOtherUserID):
		return nil // anyone may send to a user
	case errors.Is(err, mcs.ErrNoSuchChannel):
		return fmt.Errorf("channel %d does not exist: %w", t.channel, mcs.ErrNoSuchChannel)
	case errors.Is(err, mcs.ErrNotAdmitted):
		return fmt.Errorf("channel %d is private, and has not admitted this user: %w", t.channel, mcs.ErrNotAdmitted)
	}
	return err
}

// discardEvents keeps a sender from holding the domain up with notices that it
// never reads, and returns the cause once its attachment ends.
func discardEvents(ctx context.Context, t *terminal) error {
	for {
		_, err := t.Receive(ctx)
		if _, passing := errors.AsType[*mcs.MessageTooLargeError](err); err != nil && !passing {
			return fmt.Errorf("connection lost: %w", err)
		}
	}
}
