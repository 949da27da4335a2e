package mcs

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// A User is an attachment to a domain. It starts out joined to the channel of
// its own id.
//
// A user must keep calling Receive, even if it only sends. Once 256 KiB wait
// unread at one priority it holds their senders back, and if it then takes
// nothing for [Config.StallTimeout] it is detached with [ErrStalled].
type User struct {
	attachment *engine.Attachment
	domain     *Domain
	dialled    bool // its provider is its own
	island     bool // and has called over MAP

	mu       sync.Mutex
	joined   map[ChannelID]bool
	managed  map[ChannelID]bool
	expelled map[ChannelID]bool // until the id is seen in use again
	offered  map[TokenID]bool
	waiting  map[question][]chan<- answer // oldest first
	events   []Event                      // the rest of a PDU that made several

	batch batch

	closeOnce sync.Once
	closeErr  error
}

// Attach adds a user to the domain. Call [User.Close] when done with it.
func (d *Domain) Attach(ctx context.Context) (*User, error) {
	u := &User{
		domain:   d,
		joined:   map[ChannelID]bool{},
		managed:  map[ChannelID]bool{},
		expelled: map[ChannelID]bool{},
		offered:  map[TokenID]bool{},
		waiting:  map[question][]chan<- answer{},
	}
	var err error
	u.attachment, err = d.engine().Attach(ctx, u.observe)
	if err != nil {
		return nil, fmt.Errorf("attach: %w", classify(err))
	}
	return u, nil
}

// ID returns the user's id.
func (u *User) ID() UserID { return UserID(u.id()) }

func (u *User) id() mcspdu.UserID { return u.attachment.ID() }

// Domain returns the domain that the user is attached to.
func (u *User) Domain() *Domain { return u.domain }

// Close detaches the user, and discards what it has not received. It flushes
// first, and returns nil only if nothing that Send accepted can still be lost:
// for a user from [Dial], not even by the program's exit. If ctx ends first, the
// user is detached all the same. Later calls return the same result.
func (u *User) Close(ctx context.Context) error {
	u.closeOnce.Do(func() {
		a := u.attachment
		a.Discard()
		u.mu.Lock()
		u.events = nil
		u.mu.Unlock()
		err := u.explain(ctx, a.Drain(ctx))
		a.Detach()
		if u.dialled {
			// Over T.123 the flush is proof enough. A MAP node also answers for
			// what it multicast, until the island has acknowledged that.
			closeErr := u.domain.engine().Provider().Close(ctx)
			if err == nil && u.island && a.HasSent() {
				err = classify(closeErr)
			}
		}
		if err != nil {
			u.closeErr = fmt.Errorf("close: messages may be lost: %w", err)
		}
	})
	return u.closeErr
}

// explain classifies an error of the attachment. If the user's own connection
// has ended, it adds why, which the connection learns a moment later.
func (u *User) explain(ctx context.Context, err error) error {
	err = classify(err)
	if err == nil || !u.dialled || !errors.Is(err, ReasonDomainDisconnected) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	uplink := (*Connection)(u.domain.engine().LastUplink())
	select {
	case <-uplink.Done():
		return fmt.Errorf("%w: connection to %s: %w", ReasonDomainDisconnected, uplink.Peer(), uplink.Err())
	case <-ctx.Done():
		return err
	}
}
