package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/mcs"
)

// ReceiveConfig says where files come from, and where they go.
type ReceiveConfig struct {
	// Client says how to reach the gateways. Its Channels are not used. It is an error if
	// none of them answers at the start.
	Client mcs.ClientConfig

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
	user    *mcs.User // of the latest connection; nil before the first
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

	client, err := newClient(cfg.Client, cfg.Channel)
	if err != nil {
		return err
	}
	err = r.run(ctx, client)
	leave(client)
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

// An incoming is the result of one [mcs.Client.ReceiveBatch].
type incoming struct {
	events []mcs.Event
	err    error
}

// listen passes on the client's events until ctx ends. It waits until each lot is handled,
// because the next ReceiveBatch overwrites it.
func listen(ctx context.Context, client *mcs.Client, out chan<- incoming, handled <-chan struct{}) {
	for {
		events, err := client.ReceiveBatch(ctx)
		if ctx.Err() != nil {
			return
		}
		select {
		case out <- incoming{events, err}:
			<-handled
		case <-ctx.Done():
			return
		}
	}
}

// run returns why the receiver ends. Disk work goes on between connections too.
func (r *receiver) run(ctx context.Context, client *mcs.Client) error {
	events := make(chan incoming)
	handled := make(chan struct{}, 1)
	listening, stop := context.WithCancel(ctx)
	var listener sync.WaitGroup
	listener.Go(func() { listen(listening, client, events, handled) })
	defer listener.Wait()
	defer stop()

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
		case in := <-events:
			err = r.handleAll(ctx, in)
			handled <- struct{}{}
		case then := <-done:
			then()
		case now := <-ticker.C:
			ticks++
			err = r.onTick(now, ticks%int(heartbeat/tick) == 0)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if err != nil {
			return err
		}
		r.answer(ctx)
	}
}

func (r *receiver) connected(ctx context.Context, user *mcs.User) {
	r.user = user
	r.Observer.notice("", fmt.Sprintf("joined channel %d as user %d", r.Channel, user.ID()))
	// A request for the token goes to its holder, the sender, which then announces its
	// transfer at once.
	_ = user.Please(ctx, tokenOf(r.Channel)) // a lost connection shows as a break
}

func (r *receiver) broke(cause error) {
	r.Observer.notice("", lost(cause).Error()+"; dialling again")
	if s := r.session; s != nil {
		s.sender = 0
		s.next = nil
		s.polled = false
		s.orphaned = true
		s.flush()
	}
}

// unreachable returns nil if the receiver is to wait for a gateway. Once it has had one, it
// waits even for a key or a domain to be put right, but not for a channel that has gone.
func (r *receiver) unreachable(cause error) error {
	noChannel := errors.Is(cause, mcs.ErrNoSuchChannel) || errors.Is(cause, mcs.ErrNotAdmitted) || errors.Is(cause, mcs.ErrOtherUserID)
	if r.user == nil || noChannel {
		return cause
	}
	return nil
}
