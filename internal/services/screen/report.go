package screen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

// The states of a service. Each is logged as it begins.
const (
	stateConnecting  = service.Connecting
	stateNoServer    = "waiting for the VNC server"
	stateNoToken     = "waiting for the token"
	statePresenting  = "presenting"
	stateNoPresenter = "waiting for a presenter"
	stateShowing     = "showing"
)

// A problem is a part that can keep a service from working.
type problem int

const (
	gatewayProblem problem = iota
	serverProblem
	problemKinds
)

// A report is the status and the log of a service. Any goroutine may use it.
type report struct {
	log *slog.Logger

	mu       sync.Mutex
	status   service.Status
	problems [problemKinds]string
	channel  *live.Channel // nil before Run
}

func (r *report) watch(channel *live.Channel) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.channel = channel
}

func (r *report) snapshot() (status service.Status, traffic live.Stats) {
	r.mu.Lock()
	defer r.mu.Unlock()
	status = r.status
	status.Problem = cmp.Or(r.problems[:]...)
	if r.channel != nil {
		traffic = r.channel.Stats()
	}
	return status, traffic
}

func (r *report) change(edit func(*service.Status)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.status.State
	edit(&r.status)
	if r.status.State != before {
		r.log.Info(r.status.State)
	}
}

// setProblem logs a cause once, however often it recurs. nil ends it.
func (r *report) setProblem(p problem, cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	text := ""
	if cause != nil {
		text = cause.Error()
	}
	if text != "" && text != r.problems[p] {
		r.log.Warn("calling again", "cause", text)
	}
	r.problems[p] = text
}

// receive passes on the channel's events, and notes those about the gateway, until ctx ends.
// A refusal that waiting will not mend ends it too, but only at the start: later there are viewers
// to keep, and someone may mend it.
func (r *report) receive(ctx context.Context, channel *live.Channel, handle func(live.Event)) error {
	hasJoined := false
	for {
		event, err := channel.Receive(ctx)
		if _, tooLarge := errors.AsType[*mcs.MessageTooLargeError](err); tooLarge {
			continue // it was no message of a screen's
		}
		if err != nil {
			if !hasJoined || ctx.Err() != nil {
				return err
			}
			r.setProblem(gatewayProblem, err)
			continue
		}
		if other, ok := event.(*live.Other); ok {
			_, connected := other.Event.(*mcs.Connected)
			hasJoined = hasJoined || connected
			r.noteGateway(other.Event)
		}
		handle(event)
	}
}

func (r *report) noteGateway(event mcs.Event) {
	switch e := event.(type) {
	case *mcs.Connected:
		r.log.Info("joined", "user", e.User.ID())
		r.setProblem(gatewayProblem, nil)
	case *mcs.Break:
		r.setProblem(gatewayProblem, fmt.Errorf("break: %w", e.Cause))
	case *mcs.Unreachable:
		r.setProblem(gatewayProblem, e.Cause)
	}
}
