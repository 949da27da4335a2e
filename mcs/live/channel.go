package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/stream"
	"github.com/mapgw/mapgw/mcs"
)

// MaxMessageSize is the most that one [Channel.Send] takes.
const MaxMessageSize = stream.MaxMessage

// Config describes a [Channel].
type Config struct {
	// Client says how to reach the domain. Its Channels need not include Channel.
	Client mcs.ClientConfig
	// Channel is where live data is sent and received.
	Channel mcs.ChannelID
	// SendOnly leaves the channel unjoined, so that what others send does not travel here.
	SendOnly bool
	// Deadline is how long a sender keeps a message for repair, and how long a receiver waits
	// for one that is missing. The same sender's later messages wait behind it. The default is 3 s.
	Deadline time.Duration
}

// A Channel sends and receives live data on one MCS channel. Its methods are safe for
// concurrent use.
type Channel struct {
	client *mcs.Client
	id     mcs.ChannelID

	open  context.Context // ends when Close has waited enough
	shut  context.CancelFunc
	tasks sync.WaitGroup
	work  chan struct{} // wakes write

	mu       sync.Mutex
	changed  chan struct{} // closed at the next change of what follows; nil if no one waits
	user     *mcs.User     // nil between users
	sender   *stream.Sender
	receiver *stream.Receiver
	inbox    inbox
	stats    Stats     // what the three above do not count
	sentAt   time.Time // of the latest Send
	closing  bool
}

// Open starts to call the gateways, and returns at once. Call [Channel.Close] when done with it.
func Open(cfg Config) (*Channel, error) {
	if cfg.Channel == 0 {
		return nil, errors.New("live data needs a channel")
	}
	if cfg.Deadline < 0 {
		return nil, fmt.Errorf("a deadline of %v is negative", cfg.Deadline)
	}
	if !cfg.SendOnly && !slices.Contains(cfg.Client.Channels, cfg.Channel) {
		cfg.Client.Channels = append(slices.Clip(cfg.Client.Channels), cfg.Channel)
	}
	client, err := mcs.NewClient(cfg.Client)
	if err != nil {
		return nil, err
	}
	deadline := cmp.Or(cfg.Deadline, stream.DefaultDeadline)
	c := &Channel{client: client, id: cfg.Channel, work: make(chan struct{}, 1)}
	c.sender = stream.NewSender(stream.ID(rand.Uint32()), deadline)
	c.receiver = stream.NewReceiver(deadline, c.inbox.putLive)
	c.open, c.shut = context.WithCancel(context.Background())
	c.tasks.Go(c.read)
	c.tasks.Go(c.write)
	return c, nil
}

// Send sends a copy of data to the others on the channel. It never blocks. While no gateway
// is connected, or the way to it is full, the message waits in this program until its deadline.
func (c *Channel) Send(data []byte) error {
	if len(data) > MaxMessageSize {
		return fmt.Errorf("send to channel %d: %d bytes, where a live message has at most %d", c.id, len(data), MaxMessageSize)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing {
		return fmt.Errorf("send to channel %d: %w", c.id, mcs.ErrClosed)
	}
	c.sentAt = time.Now()
	c.sender.Write(c.sentAt, data)
	c.wakeWriter()
	return nil
}

// Pace is for a sender that can choose its rate, such as one that skips frames. Call it after
// each frame. It waits until the frame before has reached the quicker receivers, so that the
// sender goes as fast as the network can carry, and no queue builds up.
//
// Of one or two receivers that keep up the quickest counts, and of more the second. Pace returns
// at once if there are none, and always within half a second.
func (c *Channel) Pace(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	mark := c.sender.Mark(time.Now())
	c.wakeWriter()
	for {
		passed, timeout := c.sender.Passed(time.Now(), mark)
		if passed {
			return nil
		}
		if err := c.await(ctx, timeout); err != nil {
			return err
		}
	}
}

// Receive returns the next event. Its errors are those of [mcs.Client.Receive], of which only
// [mcs.ErrClosed] is final.
//
// A program that falls 16 MiB behind loses the oldest live messages, and delays no one. Other
// events are kept, so even a program that only sends must go on calling Receive.
func (c *Channel) Receive(ctx context.Context) (Event, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if c.inbox.full() {
			c.announce() // read waits for the room that is about to be made
		}
		q, ok := c.inbox.take()
		if m, isMessage := q.event.(*Message); isMessage {
			c.stats.Received++
			c.stats.ReceivedBytes += uint64(len(m.Data))
		}
		if ok {
			return q.event, q.err
		}
		if err := c.await(ctx, time.Time{}); err != nil {
			return nil, err
		}
	}
}

// Stats returns the counts so far.
func (c *Channel) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.stats
	s.Sent = c.sender.Counts.Messages
	s.SentBytes = c.sender.Counts.Octets
	s.Unsent = c.sender.Counts.Unsent
	s.RepairBytes = c.sender.Counts.RepairOctets
	s.Dropped = c.inbox.dropped
	s.Repaired = c.receiver.Repaired
	s.Senders = c.receiver.Running(time.Now())
	return s
}

// lingerTime is how long after its last message a channel that is closing still makes repairs.
const lingerTime = 250 * time.Millisecond

// Close gives the receivers a moment to ask for the last messages, and then closes the client.
// It returns what [mcs.Client.Close] does.
func (c *Channel) Close(ctx context.Context) error {
	c.mu.Lock()
	c.closing = true
	linger := time.Until(c.sentAt.Add(lingerTime))
	c.mu.Unlock()
	select {
	case <-time.After(linger):
	case <-ctx.Done():
	}
	c.shut()
	c.tasks.Wait()
	return c.client.Close(ctx)
}

// await lets go of mu until something has changed, or until a time unless that is zero.
func (c *Channel) await(ctx context.Context, until time.Time) error {
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	changed := c.changed
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-changed:
	case <-alarm(until):
	case <-c.open.Done():
		return mcs.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

// announce wakes all that await a change. The caller holds mu.
func (c *Channel) announce() {
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

func (c *Channel) wakeWriter() {
	select {
	case c.work <- struct{}{}:
	default:
	}
}

// alarm never rings for the zero time.
func alarm(at time.Time) <-chan time.Time {
	if at.IsZero() {
		return nil
	}
	return time.After(time.Until(at))
}
