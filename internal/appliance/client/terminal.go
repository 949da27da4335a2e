package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// leaveTimeout bounds a goodbye on which the exit status does not depend.
const leaveTimeout = 5 * time.Second

// A terminal is the client of pub or sub. It decides by their flags what ends them, and
// tells their user of the rest.
type terminal struct {
	*mcs.Client
	*Settings
	user      *mcs.User // of the latest connection; nil before the first
	saidTries bool      // since then, the user has been told that no gateway answers
}

func (d *Dialer) newTerminal(channels ...mcs.ChannelID) (*terminal, error) {
	cfg := d.ClientConfig()
	cfg.Channels = channels
	c, err := mcs.NewClient(cfg)
	return &terminal{Client: c, Settings: d.Settings}, err
}

// connected notes a new connection. It returns words that name the gateway, if there is a choice.
func (t *terminal) connected(e *mcs.Connected) (where string) {
	t.user = e.User
	t.saidTries = false
	if len(t.Gateways) == 1 {
		return ""
	}
	return " at " + e.Gateway.String()
}

// unreachable returns nil if the command is to wait for a gateway.
func (t *terminal) unreachable(e *mcs.Unreachable) error {
	if t.user == nil && !t.AwaitGateway {
		return e.Cause
	}
	if !t.saidTries {
		t.saidTries = true
		which := "it"
		if len(t.Gateways) > 1 {
			which = "one"
		}
		t.Notef("%v; trying until %s answers", e.Cause, which)
	}
	return nil
}

// broke tells of a break and its effect on the data, or returns cause if the command is to end.
func (t *terminal) broke(cause error, effect string) error {
	if !t.Reconnect {
		return cause
	}
	t.Notef("break: %v; %s; reconnecting", cause, effect)
	return nil
}

// leave closes a terminal whose outcome is already decided.
func (t *terminal) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
	defer cancel()
	_ = t.Close(ctx)
}

func explainChannel(err error) error {
	if errors.Is(err, mcs.ErrNoSuchChannel) {
		return fmt.Errorf("%w; only channels 1 to 1000 always exist", err)
	}
	return err
}

func isTooLarge(err error) bool {
	_, ok := errors.AsType[*mcs.MessageTooLargeError](err)
	return ok
}
