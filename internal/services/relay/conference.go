package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

// A conference is the part that one side of a relay takes in the domain.
type conference struct {
	env service.Env

	mu      sync.Mutex
	channel *live.Channel // nil until it is opened
	user    *mcs.User     // nil between users
	problem string
}

func (c *conference) open(sendOnly bool) (*live.Channel, error) {
	channel, err := live.Open(live.Config{Client: c.env.Client, Channel: c.env.Channel, SendOnly: sendOnly})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.channel = channel
	return channel, err
}

func (c *conference) close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = c.channel.Close(ctx) // Live data may be lost at any time.
}

// receive passes on the channel's events until ctx ends, or the gateways refuse for good.
func (c *conference) receive(ctx context.Context, handle func(live.Event)) error {
	for {
		event, err := c.channel.Receive(ctx)
		if _, tooLarge := errors.AsType[*mcs.MessageTooLargeError](err); tooLarge {
			continue // It was no relay's.
		}
		if err != nil {
			return err
		}
		if other, ok := event.(*live.Other); ok {
			c.note(other.Event)
		}
		handle(event)
	}
}

func (c *conference) note(event mcs.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	problem := c.problem
	switch e := event.(type) {
	case *mcs.Connected:
		c.env.Log.Info("joined", "user", e.User.ID())
		c.user = e.User
		problem = ""
	case *mcs.Break:
		c.user = nil
		problem = fmt.Sprint("break: ", e.Cause)
	case *mcs.Unreachable:
		problem = e.Cause.Error()
	}
	if problem != "" && problem != c.problem {
		c.env.Log.Warn("calling again", "cause", problem)
	}
	c.problem = problem
}

func (c *conference) currentUser() *mcs.User {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.user
}

// addStatus adds the state of the connection to s, and returns the channel's counts.
func (c *conference) addStatus(s *service.Status) live.Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.Problem = cmp.Or(s.Problem, c.problem)
	if c.user == nil {
		s.State = service.Connecting
	}
	if c.channel == nil {
		return live.Stats{}
	}
	return c.channel.Stats()
}
