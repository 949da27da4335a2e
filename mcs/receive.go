package mcs

import (
	"context"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// Receive returns the next event; of waiting messages, the most urgent comes
// first. A message that had begun before the user joined is skipped.
//
// After a [*MessageTooLargeError] or the end of ctx, Receive may be called again.
// Any other error says why the user was detached, and comes only after all that
// had arrived by then.
func (u *User) Receive(ctx context.Context) (Event, error) {
	for {
		if e := u.nextEvent(); e != nil {
			return e, nil
		}
		d, err := u.attachment.Receive(ctx)
		if err != nil {
			return nil, u.explain(ctx, err)
		}
		if d.IsMessage() {
			m := new(Message)
			m.set(&d)
			u.heardFrom(m.Sender)
			return m, nil
		}
		if err := u.notice(&d); err != nil {
			return nil, err
		}
	}
}

// A batch is the memory that ReceiveBatch lends.
type batch struct {
	deliveries []engine.Delivery
	messages   []Message
	events     []Event
}

// ReceiveBatch is [User.Receive] for a program that wants speed. It waits for one
// event, and returns it with some of those that follow it, or else an error.
//
// It makes no garbage: the events, and their Data, are valid only until the next call.
// So one goroutine at a time may use it.
func (u *User) ReceiveBatch(ctx context.Context) ([]Event, error) {
	b := &u.batch
	b.events = b.events[:0]
	for {
		if e := u.nextEvent(); e != nil {
			b.events = append(b.events, e)
			return b.events, nil
		}
		var err error
		b.deliveries, err = u.attachment.ReceiveBatch(ctx, b.deliveries)
		if err != nil {
			return nil, u.explain(ctx, err)
		}
		if b.deliveries[0].IsMessage() {
			break
		}
		if err := u.notice(&b.deliveries[0]); err != nil {
			return nil, err
		}
	}
	b.messages = slices.Grow(b.messages[:0], len(b.deliveries))[:len(b.deliveries)]
	for i := range b.messages {
		m := &b.messages[i]
		m.set(&b.deliveries[i])
		if i == 0 || m.Sender != b.messages[i-1].Sender {
			u.heardFrom(m.Sender)
		}
		b.events = append(b.events, m)
	}
	return b.events, nil
}

func (m *Message) set(d *engine.Delivery) {
	m.Sender = UserID(d.Sender)
	m.Channel = ChannelID(d.Channel)
	m.Priority = Priority(d.Priority)
	m.Uniform = d.Uniform
	m.Unreliable = d.Unreliable
	m.Data = d.Data
}

// heardFrom notes that a user's id is in use, whatever became of its last owner.
func (u *User) heardFrom(sender UserID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.expelled, sender.Channel())
}

// notice takes a delivery that is no message: it queues its events, or returns its error.
func (u *User) notice(d *engine.Delivery) error {
	if x := d.Excess; x != nil {
		return &MessageTooLargeError{Sender: UserID(d.Sender), Channel: ChannelID(d.Channel), Size: x.Size, Limit: x.Limit}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.events = appendEvents(u.events, d.Control)
	return nil
}

// Ready reports whether Receive would return at once. A program that buffers its
// output can flush whenever Ready is false.
func (u *User) Ready() bool {
	u.mu.Lock()
	pending := len(u.events) > 0
	u.mu.Unlock()
	return pending || u.attachment.Ready()
}

func (u *User) nextEvent() Event {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.events) == 0 {
		return nil
	}
	e := u.events[0]
	u.events = u.events[1:]
	return e
}

// appendEvents appends the events of an indication that observe let through.
func appendEvents(events []Event, p mcspdu.PDU) []Event {
	switch p := p.(type) {
	case *mcspdu.DetachUserIndication:
		for _, id := range p.Users {
			events = append(events, &Detached{UserID(id), Reason(p.Reason)})
		}
	case *mcspdu.ChannelAdmitIndication:
		events = append(events, &Admitted{ChannelID(p.Channel), UserID(p.Initiator)})
	case *mcspdu.ChannelExpelIndication:
		events = append(events, &Expelled{ChannelID(p.Channel), ReasonUserRequested})
	case *mcspdu.ChannelDisbandIndication:
		events = append(events, &Expelled{ChannelID(p.Channel), ReasonChannelPurged})
	case *mcspdu.PurgeChannelsIndication:
		for _, id := range p.Purge {
			events = append(events, &Expelled{ChannelID(id), ReasonChannelPurged})
		}
	case *mcspdu.TokenGiveIndication:
		events = append(events, &TokenOffered{TokenID(p.Token), UserID(p.Initiator)})
	case *mcspdu.TokenPleaseIndication:
		events = append(events, &TokenWanted{TokenID(p.Token), UserID(p.Initiator)})
	}
	return events
}
