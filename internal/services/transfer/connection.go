package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

const (
	// tick is how often progress is told, and deadlines are looked at.
	tick = 100 * time.Millisecond
	// heartbeat is how often each end shows that it is alive.
	heartbeat = time.Second
	// minSilence is the least time after which a silent peer counts as gone.
	minSilence = 10 * time.Second
	// minRedial is the least time for which a sender tries to regain its gateway.
	minRedial = time.Second
	// closeTimeout bounds the close of a connection.
	closeTimeout = 5 * time.Second
)

func newClient(cfg mcs.ClientConfig, channels ...mcs.ChannelID) (*mcs.Client, error) {
	cfg.Channels = channels
	return mcs.NewClient(cfg)
}

// leave closes a user or a client. Each end learns from the other what has arrived, so no
// result depends on it.
func leave(c interface{ Close(context.Context) error }) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = c.Close(ctx)
}

// A lostError is a fault that a new connection may cure.
type lostError struct{ error }

func (e lostError) Unwrap() error { return e.error }

func lost(err error) error {
	if err == nil {
		return nil
	}
	return lostError{fmt.Errorf("connection lost: %w", err)}
}

func isLost(err error) bool {
	_, ok := errors.AsType[lostError](err)
	return ok
}

// nextEvent passes over messages that are too large to be this protocol's.
func nextEvent(ctx context.Context, user *mcs.User) (mcs.Event, error) {
	for {
		event, err := user.Receive(ctx)
		if !isTooLarge(err) {
			return event, lost(err)
		}
	}
}

func isTooLarge(err error) bool {
	_, ok := errors.AsType[*mcs.MessageTooLargeError](err)
	return ok
}

// tokenOf returns the token whose holder may send files on a channel.
func tokenOf(ch mcs.ChannelID) mcs.TokenID { return mcs.TokenID(ch) }
