package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/mcs"
)

// ReceiveConfig says where files come from, and where they go.
type ReceiveConfig struct {
	// Dial makes the first connection. Redial replaces one that was lost: it keeps
	// trying until it succeeds or its context ends, and then returns the last fault.
	Dial, Redial Dialer

	Channel mcs.ChannelID
	Name    string // the receiver's, for senders to show

	// Dir is made if need be. Nothing outside it is touched.
	Dir string
	// Force lets a file or link replace a different one of the same name.
	Force bool
	// Count, if above 0, ends Receive after the transfer that brings the number of
	// regular files to at least Count, or after one in which an entry failed.
	// Files that were there already count.
	Count int64

	Observer Observer
}

// errCounted ends a receiver that has all that it came for.
var errCounted = errors.New("counted")

type receiver struct {
	ReceiveConfig
	id      identity
	tree    tree
	session *session
	files   int64
	fault   error      // of the last transfer that had one
	warned  mcs.UserID // the last sender of another version

	cutShort bool // the last transfer that began did not finish
}

// Receive takes the files that senders offer on a channel, and dials again
// whenever its connection is lost. If ctx ends, it returns nil only if no Count
// was set, the last transfer was finished, and none had failed.
func Receive(ctx context.Context, cfg ReceiveConfig) error {
	root, err := openDir(cfg.Dir)
	if err != nil {
		return fmt.Errorf("cannot receive into %q: %w", cfg.Dir, withoutPath(err))
	}
	defer root.Close()
	r := &receiver{ReceiveConfig: cfg, tree: tree{root: root, force: cfg.Force, touched: map[string]bool{}}}
	rand.Read(r.id[:])

	user, leave, err := cfg.Dial(ctx)
	for err == nil {
		err = r.useConnection(ctx, user)
		leave()
		if isLost(err) && ctx.Err() == nil {
			user, leave, err = r.reconnect(ctx, err)
		}
	}
	return r.conclude(ctx, err)
}

func openDir(dir string) (*os.Root, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
		return nil, err
	}
	return os.OpenRoot(dir)
}

// reconnect dials until it succeeds, ctx ends, or disk work completes the last
// transfer that the receiver was to take.
func (r *receiver) reconnect(ctx context.Context, why error) (*mcs.User, func(), error) {
	r.Observer.notice("", why.Error()+"; dialling again")
	if s := r.session; s != nil {
		s.sender = 0
		s.next = nil
		s.polled = false
		s.orphaned = true
		s.flush()
	}
	if err := sleep(ctx, tick); err != nil {
		return nil, nil, err
	}
	// Disk work goes on meanwhile.
	dialling, stop := context.WithCancel(ctx)
	defer stop()
	var (
		user    *mcs.User
		leave   func()
		dialErr error
	)
	dialled := make(chan incoming)
	go func() {
		defer close(dialled)
		user, leave, dialErr = r.Redial(dialling)
	}()
	err := r.loop(ctx, nil, dialled)
	stop()
	<-dialled
	if err != nil && dialErr == nil {
		leave()
	}
	if err == nil {
		err = dialErr
	}
	return user, leave, err
}

func (r *receiver) conclude(ctx context.Context, err error) error {
	if r.session != nil && r.endSession() != nil {
		err = errCounted
	}
	switch {
	case errors.Is(err, errCounted):
		return r.fault
	case ctx.Err() == nil:
		return err
	case r.cutShort:
		return fmt.Errorf("%w during a transfer; the same command resumes it", context.Cause(ctx))
	case r.Count > 0:
		return fmt.Errorf("%w after %d of %d files", context.Cause(ctx), r.files, r.Count)
	}
	return r.fault
}

// An incoming is the result of one [mcs.User.ReceiveBatch].
type incoming struct {
	events []mcs.Event
	err    error
	// handled is signalled when the events are no longer in use. It has room for that.
	handled chan<- struct{}
}

func (r *receiver) useConnection(ctx context.Context, user *mcs.User) error {
	if err := user.Join(ctx, r.Channel); err != nil {
		if _, refused := errors.AsType[mcs.Result](err); refused {
			return err
		}
		return lost(err)
	}
	r.Observer.notice("", fmt.Sprintf("joined channel %d as user %d", r.Channel, user.ID()))
	// A request for the token goes to its holder, the sender, which then announces its
	// transfer at once.
	if err := user.Please(ctx, tokenOf(r.Channel)); err != nil {
		return lost(err)
	}

	listening, stop := context.WithCancel(ctx)
	events := make(chan incoming)
	handled := make(chan struct{}, 1)
	go listen(listening, user, events, handled)
	defer func() {
		stop()
		close(handled)
		for range events { // lets the listener end
		}
	}()
	return r.loop(ctx, user, events)
}

// listen passes on the user's events, and last of all the error that ends them. It
// waits until each lot is handled, because the next ReceiveBatch overwrites it.
func listen(ctx context.Context, user *mcs.User, out chan<- incoming, handled chan struct{}) {
	defer close(out)
	for {
		events, err := user.ReceiveBatch(ctx)
		if isTooLarge(err) {
			continue
		}
		out <- incoming{events: events, err: lost(err), handled: handled}
		if err != nil {
			return
		}
		<-handled
	}
}

// loop returns nil when events is closed. user is nil between connections.
func (r *receiver) loop(ctx context.Context, user *mcs.User, events <-chan incoming) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	ticks := 0
	for {
		var done chan func()
		if r.session != nil {
			done = r.session.done
		}
		var err error
		select {
		case in, ok := <-events:
			if !ok || in.err != nil {
				return in.err
			}
			err = r.handleAll(ctx, user, in.events)
			in.handled <- struct{}{}
		case then := <-done:
			then()
		case now := <-ticker.C:
			ticks++
			err = r.onTick(now, ticks%int(heartbeat/tick) == 0)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if err == nil {
			err = r.answer(ctx, user)
		}
		if err != nil {
			return err
		}
	}
}
