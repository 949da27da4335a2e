package transfer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pack"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// ReceiveConfig says where files come from, and where they go.
type ReceiveConfig struct {
	// Client says how to reach the gateways. Its Channels are not used. It is an error if
	// none of them answers at the start, unless AwaitGateway is set.
	Client       mcs.ClientConfig
	AwaitGateway bool
	// Node is the one that Client uses for map://, if any. It is only asked how data arrives.
	Node *mapnet.Node

	Channel mcs.ChannelID
	Name    string // the receiver's, for senders to show

	// Dir is made if need be. Nothing outside it is touched.
	Dir string
	// To, if set, is used in place of Dir, for the one file of one transfer. It is the path of
	// a file, a block device or a pipe.
	To string
	// Output, if set, is used likewise. A Write that blocks may outlast Receive.
	Output io.Writer
	// StateDir is where the checkpoint of a block device is kept.
	StateDir string

	// Force lets a file or link replace a different one of the same name, and a device be written.
	Force bool
	// IgnoreSpace takes files that seem not to fit.
	IgnoreSpace bool
	Metadata
	// AbsoluteLinks is for all links that may lead outside Dir.
	AbsoluteLinks LinkRule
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
	id          identity
	destination destination
	unpacker    pack.Unpacker
	started     time.Time
	saidWaiting bool

	// These are of the latest connection.
	user      *mcs.User // nil before the first
	address   string
	meter     meter
	away      bool // it is off the channel, or is leaving it
	presences chan presence

	session  *session
	released *identity // the run whose sender has let this receiver go early
	files    int64
	fault    error      // of the last transfer that had one
	warned   mcs.UserID // the last sender of another version

	cutShort bool // the last transfer that began did not finish
}

// Receive takes the files that senders offer on a channel, and dials again
// whenever its connection is lost. If ctx ends, it returns nil only if no Count
// was set, the last transfer was finished, and none had failed.
func Receive(ctx context.Context, cfg ReceiveConfig) error {
	if cfg.To != "" || cfg.Output != nil {
		cfg.Count = 1
	}
	r := &receiver{ReceiveConfig: cfg, presences: make(chan presence, 1)}
	rand.Read(r.id[:])
	var err error
	r.destination, err = openDestination(ctx, &r.ReceiveConfig)
	if err != nil {
		return r.destinationError(err)
	}
	client, err := newClient(cfg.Client, cfg.Channel)
	if err == nil {
		r.started = time.Now()
		err = r.run(ctx, client)
		leave(client)
		err = r.conclude(ctx, err)
	}
	return cmp.Or(err, r.destination.close())
}

func (r *receiver) destinationError(err error) error {
	return fmt.Errorf("cannot receive into %q: %w", cmp.Or(r.To, r.Dir), withoutPath(err))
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
	var workers sync.WaitGroup
	workers.Go(func() { listen(listening, client, events, handled) })
	workers.Go(func() { r.keepPresence(listening) })
	defer workers.Wait()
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

func (r *receiver) connected(ctx context.Context, c *mcs.Connected) {
	user := c.User
	r.user = user
	r.away = false
	r.meter = meter{node: r.Node, domain: user.Domain(), hasAdvised: r.meter.hasAdvised}
	r.meter.access, r.address = locate(ctx, c.Gateway)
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

// awaitFirst returns nil if the receiver is to wait for its first gateway.
func (r *receiver) awaitFirst(cause error) error {
	if !r.AwaitGateway {
		return cause
	}
	r.sayWaiting(cause.Error())
	return nil
}

func (r *receiver) sayWaiting(why string) {
	if r.saidWaiting || !r.AwaitGateway {
		return
	}
	r.saidWaiting = true
	r.Observer.notice("", fmt.Sprintf("%s; waiting for %s. If it runs already, open that TCP port in its firewall", why, strings.Join(r.Client.Gateways, " or ")))
}
