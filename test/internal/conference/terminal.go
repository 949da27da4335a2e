package conference

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

const (
	plainChannel, uniformChannel = 21, 22

	talkInterval = 20 * time.Millisecond
	talkSize     = 600
)

// A kind is one of the three streams that each terminal sends.
type kind string

const plain, uniform, private kind = "plain", "uniform", "private"

// A Terminal is a plain T.123 user in a [Conference]. It holds a token and manages a private
// channel. It sends a stream on that channel, a plain one and a uniform one, and checks all that it hears.
type Terminal struct {
	*mcs.User
	Gateway *rig.Gateway
	Token   mcs.TokenID

	number  int // its index in the conference
	private mcs.ChannelID

	// The conference's lock guards the rest.
	side     int   // terminals of one side must hear each other
	lost     bool  // it is expected to end
	begun    int64 // rounds of one message of each kind, the one under way included
	silent   bool  // it has sent its last
	heard    map[source]*hearing
	order    []utterance // of the uniform messages
	admitted map[mcs.ChannelID]bool
	detached map[*Terminal]int // how often it was told so
}

// A source is one terminal's stream.
type source struct {
	from *Terminal
	kind kind
}

// An utterance is one message of a terminal's uniform stream.
type utterance struct {
	from  *Terminal
	round int64
}

// A hearing is how far a terminal has come in a stream.
type hearing struct {
	next int64
	// mayResume is the latest round at which the stream may begin, or go on after a gap.
	mayResume int64
	expelled  bool
	last      time.Time
	longest   time.Duration // between two messages
}

func (u *Terminal) String() string { return fmt.Sprintf("user %d at %s", u.ID(), u.Gateway.Name) }

func (u *Terminal) message(round int64) []byte {
	head := binary.BigEndian.AppendUint16(nil, uint16(u.number))
	head = binary.BigEndian.AppendUint64(head, uint64(round))
	return rig.AppendMessage(head, round, talkSize)
}

// talk sends until the conference ends, or the terminal does, which listen reports.
func (c *Conference) talk(ctx context.Context, u *Terminal) {
	for {
		round, more := c.nextRound(u)
		if !more {
			return
		}
		data := u.message(round)
		if u.Send(ctx, plainChannel, data) != nil ||
			u.Send(ctx, uniformChannel, data, mcs.Uniform) != nil ||
			u.Send(ctx, u.private, data) != nil {
			return
		}
		time.Sleep(talkInterval)
	}
}

func (c *Conference) nextRound(u *Terminal) (round int64, more bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ending {
		u.silent = true
		return 0, false
	}
	u.begun++
	return u.begun - 1, true
}

func (c *Conference) listen(ctx context.Context, u *Terminal) {
	for {
		event, err := u.Receive(ctx)
		c.mu.Lock()
		if err == nil {
			c.take(u, event)
		} else {
			c.faultf(u, "has ended: %w", err)
		}
		c.mu.Unlock()
		if err != nil {
			return
		}
	}
}

func (c *Conference) take(u *Terminal, event mcs.Event) {
	switch e := event.(type) {
	case *mcs.Message:
		c.hear(u, e)
	case *mcs.Admitted:
		u.admitted[e.Channel] = true
	case *mcs.Expelled:
		manager := c.latest(func(v *Terminal) bool { return v.private == e.Channel })
		if manager == nil || together(u, manager) {
			c.faultf(u, "was expelled from channel %d: %w", e.Channel, e.Reason)
			return
		}
		u.hearing(source{manager, private}).expelled = true
	case *mcs.Detached:
		gone := c.latest(func(v *Terminal) bool { return v.ID() == e.User })
		if gone == nil {
			return // one of the test's other users
		}
		if together(u, gone) {
			c.faultf(u, "was told that %v has detached: %w", gone, e.Reason)
		}
		u.detached[gone]++
		u.hearing(source{gone, plain}).mayResume = anyRound
		u.hearing(source{gone, uniform}).mayResume = anyRound
	}
}

// anyRound lets a stream begin, or go on, anywhere.
const anyRound = 1 << 62

func (u *Terminal) hearing(s source) *hearing {
	if u.heard[s] == nil {
		u.heard[s] = new(hearing)
	}
	return u.heard[s]
}

func (c *Conference) hear(u *Terminal, m *mcs.Message) {
	s, round, ok := c.identify(m)
	if !ok {
		c.faultf(u, "got %.40q from user %d on channel %d, which was not sent so", m.Data, m.Sender, m.Channel)
		return
	}
	h := u.hearing(s)
	if round != h.next {
		if round < h.next || round > h.mayResume {
			c.faultf(u, "got %s message %d of %v, want %d", s.kind, round, s.from, h.next)
		}
		h.mayResume = 0
	}
	h.next = round + 1
	now := time.Now()
	if !h.last.IsZero() {
		h.longest = max(h.longest, now.Sub(h.last))
	}
	h.last = now
	if s.kind == uniform {
		u.order = append(u.order, utterance{s.from, round})
	}
}

// identify reports false unless the message is one that a terminal has sent, in every respect.
func (c *Conference) identify(m *mcs.Message) (s source, round int64, ok bool) {
	if len(m.Data) < talkSize {
		return s, 0, false
	}
	number := int(binary.BigEndian.Uint16(m.Data))
	round = int64(binary.BigEndian.Uint64(m.Data[2:]))
	if number >= len(c.terminals) || round < 0 {
		return s, 0, false
	}
	s.from = c.terminals[number]
	s.kind, ok = map[mcs.ChannelID]kind{plainChannel: plain, uniformChannel: uniform, s.from.private: private}[m.Channel]
	asSent := m.Sender == s.from.ID() && m.Uniform == (s.kind == uniform) && bytes.Equal(m.Data, s.from.message(round))
	return s, round, ok && asSent
}

func together(u, v *Terminal) bool { return !u.lost && !v.lost && u.side == v.side }

// sameOrder checks that two terminals have the uniform messages that both got in one order.
func sameOrder(u, v *Terminal) error {
	places := make(map[utterance]int, len(v.order))
	for i, m := range v.order {
		places[m] = i
	}
	last := -1
	for _, m := range u.order {
		place, shared := places[m]
		if !shared {
			continue
		}
		if place < last {
			other := v.order[last]
			return fmt.Errorf("%v got uniform message %d of %v after %d of %v, and %v got it before",
				u, m.round, m.from, other.round, other.from, v)
		}
		last = place
	}
	if last < 0 {
		return fmt.Errorf("%v and %v have no uniform message in common", u, v)
	}
	return nil
}
