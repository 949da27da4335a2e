package mcs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/redial"
)

// leaveTimeout bounds the close of a user that a client has no more use for.
const leaveTimeout = 5 * time.Second

// ClientConfig describes a [Client]. Only Gateways is needed, or else Attach.
type ClientConfig struct {
	// Gateways are addresses at which one domain can be reached, as [Dial] takes them,
	// the preferred first.
	Gateways []string

	// Channels are joined by each of the client's users, before it is reported as [Connected].
	Channels []ChannelID

	// Options, if set, returns the options of one call to a gateway: a node for a map://
	// address, or [WithTLS], for example. It is asked before each call, so it can supply
	// new keys. It may run on several goroutines at once. An error fails the call, and
	// counts as a cause that waiting will not mend.
	//
	// [Config.HandshakeTimeout] bounds the whole call, the joins included.
	Options func(gateway Address) ([]DialOption, error)

	// Attach, in place of Gateways, makes each of the client's users. With [Domain.Attach],
	// code that is written for a client runs on a provider in the same program.
	Attach func(context.Context) (*User, error)
}

// A Client takes part in a domain through any one of several gateways, and outlives each.
//
// It calls the gateways in order, and takes the first that attaches a user and lets it
// join the channels. One that is slow to answer has only a short head start on the next.
// When that user's attachment ends, the client calls again, beginning with the next
// gateway, until it is closed.
//
// A user at a map:// address may have no break at all. If the client has several gateways and this
// one is in a cluster, the user moves to any other gateway of that cluster, and keeps its id, its
// channels, its tokens and all its messages.
//
// So a client is a series of users, and [Client.Receive] marks where each begins and ends:
//
//	Connected, that user's events, Break, Connected, the next user's events, ...
//
// To send or make a request, use the [User] of the latest [Connected]. Its methods fail
// once it has ended, so nothing crosses a break unnoticed.
//
// Like a user, a client must keep calling Receive. It mends a break only once Receive
// has reported it.
type Client struct {
	gateways gatewayList
	channels []ChannelID // as configured

	open    context.Context // ends when Close is called
	shut    context.CancelFunc
	tasks   sync.WaitGroup
	reports chan report // from run to Receive
	drained chan error  // the other way: the user's events are all read, and why they end

	turn    chan struct{} // held during a Receive
	reading *User         // whose events come next, or nil if a report does; guarded by turn

	// These belong to run, and then to Close.
	user *User // nil between users
	loss error // of the first user whose messages may be lost

	closeOnce sync.Once
	closeErr  error
}

// A report is an event of the client's own, or else an error for Receive.
type report struct {
	event Event
	err   error
}

// Connected says that a [Client] has a new user, which has joined the client's channels.
// That user's events follow.
//
// A program may take them from User itself, and return to [Client.Receive] when they end.
// It may also close User, which makes a [Break].
type Connected struct {
	User    *User
	Gateway Address // the one that attached it; zero with ClientConfig.Attach
}

// A Break says that a [Client]'s user has ended. It comes after all that the user received.
// What others send until the next [Connected] is missed.
//
// The user's id, its tokens and its private channels are gone, and the client is not told
// who detaches meanwhile. The next user joins [ClientConfig.Channels], and the static
// channels that this one had joined. Any other id may have a new meaning by then.
type Break struct {
	Cause error
	// MayHaveLost is false if all that the user sent is known to be safe, as after [User.Flush].
	MayHaveLost bool
}

// Unreachable says that a call to each of a [Client]'s gateways has failed. The client goes
// on calling, and says so again whenever all have failed once more.
type Unreachable struct {
	Cause error // holds the latest error of each gateway
}

func (*Connected) event()   {}
func (*Break) event()       {}
func (*Unreachable) event() {}

// NewClient checks the addresses, and starts to call them. Call [Client.Close] when done with it.
func NewClient(cfg ClientConfig) (*Client, error) {
	gateways, err := newGatewayList(cfg)
	if err != nil {
		return nil, err
	}
	c := &Client{
		gateways: gateways,
		channels: slices.Clone(cfg.Channels),
		reports:  make(chan report),
		drained:  make(chan error, 1),
		turn:     make(chan struct{}, 1),
	}
	c.open, c.shut = context.WithCancel(context.Background())
	c.tasks.Go(c.run)
	return c, nil
}

// run makes one user after another, until the client is closed.
func (c *Client) run() {
	gateways := c.gateways
	channels := c.channels
	for {
		connected := c.connect(gateways, channels)
		if connected == nil {
			return
		}
		c.user = connected.User
		gateways = gateways.endingWith(connected.Gateway)
		c.report(report{event: connected})
		select {
		case cause := <-c.drained:
			channels = c.channelsAfter(c.user)
			c.report(report{event: c.retireUser(cause)})
		case <-c.open.Done():
			return
		}
		if redial.Pause(c.open) != nil {
			return
		}
	}
}

// report waits until Receive takes r, or the client is closed.
func (c *Client) report(r report) {
	select {
	case c.reports <- r:
	case <-c.open.Done():
	}
}

// channelsAfter returns the channels that the successor of u is to join.
func (c *Client) channelsAfter(u *User) []ChannelID {
	channels := slices.Clone(c.channels)
	u.mu.Lock()
	defer u.mu.Unlock()
	for ch := range u.joined {
		if ch <= mcspdu.MaxStaticID && !slices.Contains(c.channels, ch) {
			channels = append(channels, ch)
		}
	}
	return channels
}

func (c *Client) retireUser(cause error) *Break {
	err := c.leave(c.user)
	c.user = nil
	if err != nil && c.loss == nil {
		c.loss = fmt.Errorf("close: messages from before a break may be lost: %w", cause)
	}
	return &Break{Cause: cause, MayHaveLost: err != nil}
}

func (c *Client) leave(u *User) error {
	ctx, cancel := context.WithTimeout(c.open, leaveTimeout)
	defer cancel()
	return u.Close(ctx)
}

// Receive returns the next event: one of those of [User.Receive], or a [*Connected],
// [*Break] or [*Unreachable].
//
// An error is [ErrClosed], that of ctx, a [*MessageTooLargeError], or else says that every
// gateway has failed for a cause that waiting will not mend: a wrong key, an untrusted
// certificate, an unknown domain, or a channel that cannot be joined. Only ErrClosed is
// final. A program that expects someone to mend the cause calls Receive again.
func (c *Client) Receive(ctx context.Context) (Event, error) {
	return receiveFrom(ctx, c, (*User).Receive, func(e Event) Event { return e })
}

// ReceiveBatch is to [Client.Receive] what [User.ReceiveBatch] is to a user's, and has
// the same rules. An event of the client's own comes alone in its batch.
func (c *Client) ReceiveBatch(ctx context.Context) ([]Event, error) {
	return receiveFrom(ctx, c, (*User).ReceiveBatch, func(e Event) []Event { return []Event{e} })
}

// receiveFrom reads the client's user until its events end. Between users it returns
// the next report, in the same form.
func receiveFrom[T any](ctx context.Context, c *Client, read func(*User, context.Context) (T, error), form func(Event) T) (T, error) {
	var none T
	if err := c.takeTurn(ctx); err != nil {
		return none, err
	}
	defer c.endTurn()
	if c.reading != nil {
		got, err := read(c.reading, ctx)
		_, tooLarge := errors.AsType[*MessageTooLargeError](err)
		if err == nil || tooLarge {
			return got, err
		}
		if ctx.Err() != nil {
			return none, ctx.Err() // if the user has ended too, it will say so again
		}
		c.reading = nil
		c.drained <- err
	}
	event, err := c.nextReport(ctx)
	if err != nil {
		return none, err
	}
	return form(event), nil
}

func (c *Client) takeTurn(ctx context.Context) error {
	select {
	case c.turn <- struct{}{}:
		return nil
	default:
	}
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Client) endTurn() { <-c.turn }

func (c *Client) nextReport(ctx context.Context) (Event, error) {
	select {
	case r := <-c.reports:
		if c.open.Err() != nil {
			return nil, ErrClosed // and so r may tell of what Close has done
		}
		if connected, ok := r.event.(*Connected); ok {
			c.reading = connected.User
		}
		return r.event, r.err
	case <-c.open.Done():
		return nil, ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Close stops calling, and closes the present user as [User.Close] does. It returns nil
// only if nothing that any of the client's users sent may be lost. Later calls return
// the same result.
func (c *Client) Close(ctx context.Context) error {
	c.closeOnce.Do(func() {
		c.shut()
		c.tasks.Wait()
		c.closeErr = c.loss
		if c.user != nil {
			c.closeErr = errors.Join(c.loss, c.user.Close(ctx))
		}
	})
	return c.closeErr
}
