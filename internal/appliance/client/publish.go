package client

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/mapgw/mapgw/internal/transport/rawio"
	"github.com/mapgw/mapgw/mcs"
)

// lastStaticChannel ends the channels that always exist, and are open to all.
const lastStaticChannel = 1000

var (
	errAllSent     = errors.New("all input was sent")
	errMayHaveLost = errors.New("all input was sent, but messages from before a break may have been lost")
)

// A publisher reads and sends on one goroutine, and takes the client's events on another,
// so that a break is noticed and mended while the input is idle too.
type publisher struct {
	*terminal
	opts []mcs.SendOption
	// fresh holds the latest user that may send to the channel, until the sender needs one.
	fresh       chan *mcs.User
	mayHaveLost bool
}

// Publish sends the input to the channel, as the messages that split finds in it. It
// returns nil only if none of them can still be lost. d.MaxMessage must be set.
func Publish(ctx context.Context, d *Dialer, in io.Reader, split bufio.SplitFunc, opts []mcs.SendOption) error {
	t, err := d.newTerminal()
	if err != nil {
		return err
	}
	defer t.leave() // after a fault, what was sent before it still goes out if it can
	p := publisher{terminal: t, opts: opts, fresh: make(chan *mcs.User, 1)}

	// A read of standard input cannot be interrupted, so it is left to end with the process.
	sending, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() { stop(cmp.Or(p.send(sending, rawio.Input(in), split), errAllSent)) }()
	if err := p.watch(sending); !errors.Is(err, errAllSent) {
		return err
	}
	if err := t.Close(ctx); !p.mayHaveLost {
		return err
	}
	return errMayHaveLost
}

// watch takes events until one ends the command, or ctx ends. It returns the cause. Notices
// that no one took would hold the domain up.
func (p *publisher) watch(ctx context.Context) error {
	for {
		event, err := p.Receive(ctx)
		switch e := event.(type) {
		case *mcs.Connected:
			err = p.use(ctx, e)
		case *mcs.Unreachable:
			err = p.unreachable(e)
		case *mcs.Break:
			effect := "nothing that was sent is lost"
			if e.MayHaveLost {
				p.mayHaveLost = true
				effect = "what was sent before it may be lost"
			}
			err = p.broke(fmt.Errorf("connection lost: %w", e.Cause), effect)
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil && !isTooLarge(err) {
			return explainChannel(err)
		}
	}
}

// use gives the sender a new user, if that may send to the channel.
func (p *publisher) use(ctx context.Context, e *mcs.Connected) error {
	again := p.user != nil
	where := p.connected(e)
	if err := checkChannel(ctx, e.User, p.Channel); err != nil {
		if _, refused := errors.AsType[mcs.Result](err); refused || errors.Is(err, mcs.ErrNotJoined) {
			return err
		}
		return nil // the user has ended, and its break follows
	}
	if again {
		p.Notef("reconnected as user %d%s", e.User.ID(), where)
	}
	select {
	case <-p.fresh:
	default:
	}
	p.fresh <- e.User
	return nil
}

func (p *publisher) nextUser(ctx context.Context) (*mcs.User, error) {
	select {
	case user := <-p.fresh:
		return user, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p *publisher) send(ctx context.Context, in io.Reader, split bufio.SplitFunc) error {
	user, err := p.nextUser(ctx)
	if err != nil {
		return err
	}
	messages := bufio.NewScanner(in)
	most := p.MaxMessage + len("\n")
	messages.Buffer(make([]byte, min(256<<10, most)), most)
	messages.Split(split)
	n := 1
	for messages.Scan() {
		user, err = p.sendMessage(ctx, user, messages.Bytes())
		if err != nil {
			return fmt.Errorf("send message %d: %w", n, err)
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

// sendMessage returns the user that took the message. One that Send has refused reached
// no one, so to send it again is safe.
func (p *publisher) sendMessage(ctx context.Context, user *mcs.User, message []byte) (*mcs.User, error) {
	for {
		err := user.Send(ctx, p.Channel, message, p.opts...)
		if err == nil {
			return user, nil
		}
		if _, refused := errors.AsType[mcs.Result](err); refused {
			return nil, err
		}
		user, err = p.nextUser(ctx)
		if err != nil {
			return nil, err
		}
	}
}

// checkChannel returns why data for the channel would be discarded. MCS does that without
// a word (11.32), but it answers a join, so the terminal joins for a moment.
func checkChannel(ctx context.Context, user *mcs.User, channel mcs.ChannelID) error {
	if channel <= lastStaticChannel {
		return nil
	}
	// The id was free until this terminal was given it.
	if channel == user.ID().Channel() {
		return fmt.Errorf("channel %d does not exist: %w", channel, mcs.ErrNoSuchChannel)
	}
	err := user.Join(ctx, channel)
	switch {
	case err == nil:
		return user.Leave(ctx, channel)
	case errors.Is(err, mcs.ErrOtherUserID):
		return nil // anyone may send to a user
	case errors.Is(err, mcs.ErrNoSuchChannel):
		return fmt.Errorf("channel %d does not exist: %w", channel, mcs.ErrNoSuchChannel)
	case errors.Is(err, mcs.ErrNotAdmitted):
		return fmt.Errorf("channel %d is private, and has not admitted this user: %w", channel, mcs.ErrNotAdmitted)
	}
	return err
}
