package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

const (
	// A PDU's user data is its serial number, and then a stretch of noise.
	serialLen  = 4
	maxSegment = 16000
)

var noise = func() (b [maxSegment + 256]byte) {
	_, _ = rand.NewChaCha8([32]byte{}).Read(b[:]) // never fails
	return b
}()

// A message is one data PDU, or one request. A request is ordered as uniform data of top
// priority is: it rises to the top, and its confirm or indication comes down (13.1).
type message struct {
	serial   int
	sender   *user
	sentAt   stamp
	priority mcspdu.Priority
	uniform  bool
	channel  *channel
	// past is the sender's clock, and own its count of what it has sent, this included.
	past clock
	own  progress

	// For data:
	unreliable bool
	begin, end bool
	size       int
	follows    *handover
	uninvited  bool // sent on a private channel by an outsider

	// For a request:
	request  mcspdu.PDU
	excludes bool // from the channel
}

func (m *message) String() string {
	if m.request != nil {
		return fmt.Sprintf("#%d [%s, from %v]", m.serial, describeControl(m.request), m.sender)
	}
	kind := "plain"
	if m.uniform {
		kind = "uniform"
	}
	if m.unreliable {
		kind += ", unreliable"
	}
	if !m.begin || !m.end {
		kind += ", segment"
	}
	return fmt.Sprintf("#%d [channel %d, priority %d, %s, %d octets, from %v]", m.serial, m.channel.id, m.priority, kind, m.size, m.sender)
}

func (m *message) noise() []byte { return noise[m.serial%256:][:m.size-serialLen] }

// A stream is the messages whose segments never mix (11.33).
type stream struct {
	sender              *user
	channel             *channel
	priority            mcspdu.Priority
	uniform, unreliable bool
}

func (m *message) stream() stream {
	return stream{m.sender, m.channel, m.priority, m.uniform, m.unreliable}
}

// record gives a message its place in the run and on the sender's clock.
func (u *user) record(m *message) {
	w := u.w
	m.sender = u
	m.serial = len(w.messages)
	m.sentAt = w.stamp()
	own := u.clocks[m.priority].entry(u.index)
	if m.uniform {
		own.uniform++
	} else {
		own.plain++
	}
	m.own = *own
	w.messages = append(w.messages, m)
}

func (u *user) recordRequest(p mcspdu.PDU) *message {
	m := &message{request: p, uniform: true, past: slices.Clone(u.clocks[mcspdu.PriorityTop])}
	u.record(m)
	return m
}

// A subject is all that an indication tells of the request behind it.
type subject struct {
	topic    topic
	about    int // the channel or token
	user, by mcspdu.UserID
}

type topic uint8

const (
	detachTopic topic = iota
	admitTopic
	expelTopic
	giveTopic
	pleaseTopic
)

// announce records a request that others will be told of.
func (u *user) announce(p mcspdu.PDU, s subject) *message {
	m := u.recordRequest(p)
	u.w.requests[s] = append(u.w.requests[s], m)
	return m
}
