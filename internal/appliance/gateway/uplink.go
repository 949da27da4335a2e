package gateway

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/transport/redial"
)

const (
	// longestPause is the most time between two calls.
	longestPause = 2 * time.Second
	// steady is how long a connection must last to reset the backoff. A peer that
	// answers and then hangs up, as on a cycle, is otherwise called at full speed.
	steady = 2 * time.Second
)

// A connection is what an uplink watches of an *mcs.Connection.
type connection interface {
	Done() <-chan struct{}
	Err() error
}

// An uplink keeps one call to a higher provider up, for as long as it runs.
type uplink struct {
	address string
	log     *slog.Logger
	dial    func(context.Context) (connection, error)
	state   atomic.Pointer[admin.Uplink]

	// cancel and running belong to whoever starts and stops the uplink. live belongs to
	// run, which keeps it from a stop to the next start.
	cancel  context.CancelFunc
	running sync.WaitGroup
	live    connection
}

func newUplink(address string, log *slog.Logger, dial func(context.Context) (connection, error)) *uplink {
	u := &uplink{address: address, log: log.With("uplink", address), dial: dial}
	u.set(admin.UplinkDown, "no answer yet")
	return u
}

func (u *uplink) status() admin.Uplink { return *u.state.Load() }

func (u *uplink) set(state admin.UplinkState, cause string) {
	u.state.Store(&admin.Uplink{State: state, Address: u.address, Error: cause})
}

func (u *uplink) start(ctx context.Context) {
	ctx, u.cancel = context.WithCancel(ctx)
	u.running.Go(func() { u.run(ctx) })
}

// stop abandons a call in progress. A later start carries on with a live connection.
func (u *uplink) stop() {
	if u.cancel != nil {
		u.cancel()
	}
	u.running.Wait()
}

// run leaves a live connection open when ctx ends: the provider closes it in order.
func (u *uplink) run(ctx context.Context) {
	var logged string
	_ = redial.Loop(ctx, longestPause, func() redial.Outcome { // only ctx ends it
		lasted, err := u.callAndWait(ctx)
		if ctx.Err() != nil {
			return redial.Stop
		}
		u.set(admin.UplinkDown, err.Error())
		if cause := rootCause(err); lasted > 0 || cause != logged {
			logged = cause
			u.log.Warn("uplink down; redialling until it answers", "cause", err)
		}
		if lasted >= steady {
			return redial.Lasted
		}
		return redial.Failed
	})
}

// callAndWait makes one call, unless a connection is still up, and waits for its end.
// It returns how long the connection lasted, and why it failed or ended.
func (u *uplink) callAndWait(ctx context.Context) (time.Duration, error) {
	if u.live == nil {
		l, err := u.dial(ctx)
		if err != nil {
			return 0, err
		}
		u.live = l
		u.set(admin.UplinkUp, "")
		u.log.Info("uplink up")
	}
	l := u.live
	start := time.Now()
	select {
	case <-l.Done():
		u.live = nil
		return time.Since(start), cmp.Or(l.Err(), errors.New("the connection was closed"))
	case <-ctx.Done():
		return time.Since(start), ctx.Err()
	}
}

// rootCause strips the wrappers, which name a local port that differs at each call.
func rootCause(err error) string {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err.Error()
}
