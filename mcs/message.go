package mcs

import (
	"context"
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A SendOption is a [Priority] or a [Mode].
type SendOption interface{ apply(sendOptions) sendOptions }

type sendOptions struct {
	priority Priority
	mode     Mode
}

// A Mode changes how a message is delivered.
type Mode uint8

const (
	// Uniform sends the message by way of the top provider, so that all receivers
	// get the uniform messages of one priority in the same order. The sender gets
	// it too, if it has joined the channel.
	Uniform Mode = 1 << iota
	// Unreliable allows the message to be lost, as a whole, on a transport that
	// gains by that.
	Unreliable
)

func (p Priority) apply(o sendOptions) sendOptions { return sendOptions{p, o.mode} }
func (m Mode) apply(o sendOptions) sendOptions     { return sendOptions{o.priority, o.mode | m} }

// Send sends a copy of data to the other users that have joined ch, at [High]
// priority unless an option names another. The sender need not have joined.
//
// Send returns once the message is queued, and blocks while receivers lag. There
// is no need to batch: messages sent in quick succession travel together. If
// Send fails, no one receives the message.
func (u *User) Send(ctx context.Context, ch ChannelID, data []byte, opts ...SendOption) error {
	o := sendOptions{priority: High}
	for _, opt := range opts {
		o = opt.apply(o)
	}
	err := u.maySend(ch, o.priority)
	if err == nil {
		err = u.attachment.Send(ctx, mcspdu.Data{
			Channel:    mcspdu.ChannelID(ch),
			Priority:   mcspdu.Priority(o.priority),
			Uniform:    o.mode&Uniform != 0,
			Unreliable: o.mode&Unreliable != 0,
			UserData:   data,
		})
	}
	if err != nil {
		return fmt.Errorf("send to channel %d: %w", ch, u.explain(ctx, err))
	}
	return nil
}

// maySend catches what a provider would ignore without a word (11.32).
func (u *User) maySend(ch ChannelID, p Priority) error {
	if p > Low {
		return fmt.Errorf("no priority %d", uint8(p))
	}
	if ch == 0 {
		return ErrNoSuchChannel
	}
	if ch <= mcspdu.MaxStaticID {
		return nil
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.expelled[ch] {
		return ErrNotAdmitted
	}
	return nil
}

// Flush waits until every gateway that has a receiver for the messages that Send has accepted has them,
// so that they arrive even if this user's own gateway dies. Receivers may not have read them yet.
// Beyond the gateways of this version that are joined by MAP, it shows only that they have passed the top.
func (u *User) Flush(ctx context.Context) error {
	if err := u.attachment.Flush(ctx); err != nil {
		return fmt.Errorf("flush: %w", u.explain(ctx, err))
	}
	return nil
}
