package live

import (
	"bytes"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/stream"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/mcs"
)

// This file has the two goroutines that move PDUs between the client and the state machines.

// writeBatch is how many of the sender's PDUs go out before the receiver has its turn again.
const writeBatch = 64

var priorities = [...]mcs.Priority{stream.Feedback: mcs.Top, stream.Repair: mcs.High, stream.Data: mcs.Medium}

// read drains the client however slow the program is, so that live data holds no one back.
func (c *Channel) read() {
	for c.awaitRoom() == nil {
		events, err := c.client.ReceiveBatch(c.open)
		if c.open.Err() != nil {
			return
		}
		c.mu.Lock()
		now := time.Now()
		if err != nil {
			c.inbox.putError(err)
		}
		for _, e := range events {
			c.take(now, e)
		}
		c.announce()
		c.mu.Unlock()
		c.wakeWriter()
	}
}

func (c *Channel) awaitRoom() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.inbox.full() {
		if err := c.await(c.open, time.Time{}); err != nil {
			return err
		}
	}
	return nil
}

// take handles one event, which is only lent.
func (c *Channel) take(now time.Time, event mcs.Event) {
	switch e := event.(type) {
	case *mcs.Connected:
		c.user = e.User
		c.receiver.Joined(now, stream.User(e.User.ID()))
	case *mcs.Break:
		c.user = nil
	case *mcs.Message:
		forLiveData := e.Channel == c.id || e.Channel == c.user.ID().Channel()
		if forLiveData && stream.Signed(e.Data) {
			c.takePDU(now, e)
			return
		}
		kept := *e
		kept.Data = bytes.Clone(e.Data)
		event = &kept
	}
	c.inbox.putOther(event)
}

func (c *Channel) takePDU(now time.Time, m *mcs.Message) {
	p, err := stream.Decode(m.Data)
	switch {
	case err != nil:
		c.stats.Malformed++
	case p.ForSender():
		c.sender.Handle(now, stream.User(m.Sender), &p)
	default:
		c.receiver.Handle(now, stream.User(m.Sender), &p)
	}
}

// write sends what the state machines have to send. It alone may block on the gateway.
func (c *Channel) write() {
	var outputs []stream.Output
	for c.open.Err() == nil {
		var user *mcs.User
		var due time.Time
		user, outputs, due = c.poll(outputs[:0])
		if len(outputs) > 0 {
			c.transmit(user, outputs)
			continue
		}
		select {
		case <-c.work:
		case <-alarm(due):
		case <-c.open.Done():
		}
	}
}

// poll returns the present user, what it is to send, and when to poll again. Between users
// the sender's pieces stay where they are, and the receiver only keeps its deadlines.
func (c *Channel) poll(outputs []stream.Output) (*mcs.User, []stream.Output, time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	arrivals := c.inbox.arrivals
	outputs, receiverDue := c.receiver.Poll(now, outputs)
	if c.inbox.arrivals != arrivals {
		c.announce()
	}
	if c.user == nil {
		return nil, outputs[:0], receiverDue
	}
	outputs, senderDue := c.sender.Poll(now, outputs, writeBatch)
	return c.user, outputs, deadline.Earliest(receiverDue, senderDue)
}

func (c *Channel) transmit(user *mcs.User, outputs []stream.Output) {
	for _, out := range outputs {
		to := c.id
		if out.To != stream.Everyone {
			to = mcs.UserID(out.To).Channel()
		}
		// To fail is to lose the PDU, which the protocol allows for. A break shows in Receive.
		_ = user.Send(c.open, to, out.PDU, priorities[out.Class], mcs.Unreliable)
	}
	clear(outputs)
}
