package island

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// simQuota is what a user may have in flight at each priority.
const simQuota = 512 << 10

// A series is the messages that MCS keeps in order.
type series struct {
	sender     *user
	channel    mcspdu.ChannelID
	priority   mcspdu.Priority
	uniform    bool
	unreliable bool
}

type message struct {
	series
	number uint32
}

// A user is an attachment that sends numbered messages, and holds all that it
// receives to the promise: from its join on, no message is lost, repeated, changed
// or out of order.
type user struct {
	node  *node
	index uint16
	link  *domain.Link
	id    mcspdu.UserID
	gone  bool

	sent     map[series]uint32
	inFlight [4]int
	waiting  [4][]func() // sends that wait for credit
	resuming int

	joined   map[mcspdu.ChannelID]bool
	next     map[series]uint32 // the number expected
	owed     map[series]uint32 // the series must start no later than this
	uniform  map[series]message
	received int
	detached map[mcspdu.UserID]mcspdu.Reason

	stalled bool
	held    []*credit.Hold
}

// attach adds a user, and waits until it has joined the channels.
func (n *node) attach(channels ...mcspdu.ChannelID) *user {
	u := n.newUser()
	n.sim.await(5*time.Second, "attach", func() bool { return u.id != 0 })
	for _, c := range channels {
		u.join(c)
		n.sim.await(5*time.Second, "join", func() bool { return u.joined[c] })
	}
	return u
}

func (n *node) newUser() *user {
	u := &user{
		node: n, index: uint16(len(n.sim.users)),
		sent: map[series]uint32{}, joined: map[mcspdu.ChannelID]bool{}, detached: map[mcspdu.UserID]mcspdu.Reason{},
		next: map[series]uint32{}, owed: map[series]uint32{}, uniform: map[series]message{},
	}
	n.sim.users = append(n.sim.users, u)
	u.link = n.Attach(u)
	u.request(&mcspdu.AttachUserRequest{})
	return u
}

func (u *user) request(p mcspdu.PDU) {
	u.node.Control(u.link, p, nil)
	u.node.alarm.Wake()
}

func (u *user) join(c mcspdu.ChannelID) {
	u.request(&mcspdu.ChannelJoinRequest{Initiator: u.id, Channel: c})
}

func (u *user) leave(c mcspdu.ChannelID) {
	delete(u.joined, c)
	u.request(&mcspdu.ChannelLeaveRequest{Channels: []mcspdu.ChannelID{c}})
}

func (u *user) detach() {
	u.gone = true
	u.request(&mcspdu.DetachUserRequest{Reason: mcspdu.ReasonUserRequested, Users: []mcspdu.UserID{u.id}})
}

// plain returns the user's series of plain data on a channel.
func (u *user) plain(c mcspdu.ChannelID) series {
	return series{sender: u, channel: c, priority: mcspdu.PriorityHigh}
}

// send sends count messages of a size, as fast as credit comes back.
func (s series) send(count, size int) {
	u := s.sender
	if count == 0 || u.gone {
		return
	}
	if u.inFlight[s.priority] >= simQuota {
		u.waiting[s.priority] = append(u.waiting[s.priority], func() { s.send(count, size) })
		return
	}
	pdus := make([]mcspdu.Data, min(count, 1+(32<<10)/size))
	for i := range pdus {
		pdus[i] = mcspdu.Data{
			Uniform: s.uniform, Initiator: u.id, Channel: s.channel, Priority: s.priority,
			Unreliable: s.unreliable, Begin: true, End: true, UserData: content(u.index, u.sent[s], size),
		}
		u.sent[s]++
	}
	cost := len(pdus) * size
	u.inFlight[s.priority] += cost
	hold := credittest.NewHold(func() {
		u.inFlight[s.priority] -= cost
		for _, f := range u.waiting[s.priority] {
			u.resuming++
			u.node.sim.After(0, func() { u.resuming--; f() })
		}
		u.waiting[s.priority] = nil
	})
	u.node.Data(u.link, pdus, hold)
	hold.Release()
	u.node.alarm.Wake()
	s.send(count-len(pdus), size)
}

// trickle sends a message at each interval, until the time is over.
func (s series) trickle(size int, every, during time.Duration) {
	if during > 0 {
		s.send(1, size)
		s.sender.node.sim.After(every, func() { s.trickle(size, every, during-every) })
	}
}

const minMessage = 7

// content is the sender, the number, and a last octet that depends on the length.
func content(sender uint16, number uint32, size int) []byte {
	b := make([]byte, size)
	binary.BigEndian.PutUint16(b, sender)
	binary.BigEndian.PutUint32(b[2:], number)
	b[size-1] = byte(uint32(size) + number)
	return b
}

func (u *user) SendData(r *domain.Run) {
	s := u.node.sim
	if s.lenient {
		return
	}
	if u.stalled {
		u.held = append(u.held, r.Hold.Retain())
	}
	for _, d := range r.PDUs {
		b := d.UserData
		m := message{series{s.users[binary.BigEndian.Uint16(b)], d.Channel, d.Priority, d.Uniform, d.Unreliable}, binary.BigEndian.Uint32(b[2:])}
		next, latest := u.next[m.series], u.next[m.series]
		if owed, fresh := u.owed[m.series]; fresh {
			latest = owed
			delete(u.owed, m.series)
		}
		switch _, late := u.detached[d.Initiator]; {
		case b[len(b)-1] != byte(uint32(len(b))+m.number) || d.Initiator != m.sender.id:
			s.t.Fatalf("%s: message %d from %d is damaged", u.node.name, m.number, d.Initiator)
		case m.number < next || m.number > latest && !d.Unreliable:
			s.t.Fatalf("%s: user %d got message %d of %+v, want %d to %d", u.node.name, u.id, m.number, d, next, latest)
		case late && u.detached[d.Initiator] == mcspdu.ReasonUserRequested:
			s.t.Fatalf("%s: message %d came after the detach of its sender, %d", u.node.name, m.number, d.Initiator)
		}
		u.next[m.series] = m.number + 1
		u.received++
		if d.Uniform && !d.Unreliable {
			u.checkOrder(m)
		}
	}
}

func (u *user) checkOrder(m message) {
	s, key := u.node.sim, series{channel: m.channel, priority: m.priority}
	if last, ok := u.uniform[key]; ok {
		if other, known := s.order[last]; known && other != m {
			s.t.Fatalf("%s: uniform data on channel %d has two orders", u.node.name, m.channel)
		}
		s.order[last] = m
	}
	u.uniform[key] = m
}

func (u *user) SendControl(p mcspdu.PDU) {
	if u.stalled {
		u.held = append(u.held, u.node.controlHold.Retain())
	}
	switch p := p.(type) {
	case *mcspdu.AttachUserConfirm:
		u.id = p.Initiator
	case *mcspdu.ChannelJoinConfirm:
		if p.Result == mcspdu.ResultSuccessful && !u.joined[p.Requested] {
			u.joined[p.Requested] = true
			u.startOver(p.Requested)
		}
	case *mcspdu.PurgeChannelsIndication:
		u.gone = u.gone || slices.Contains(p.DetachUsers, u.id)
	case *mcspdu.DetachUserIndication:
		for _, id := range p.Users {
			u.detached[id] = p.Reason
			u.gone = u.gone || id == u.id
		}
	}
}

// startOver lets each series on a channel begin anywhere up to what is sent next.
func (u *user) startOver(c mcspdu.ChannelID) {
	for _, sender := range u.node.sim.users {
		for s, n := range sender.sent {
			if s.channel == c {
				u.owed[s] = n
			}
		}
	}
	for p := range mcspdu.Priority(4) {
		delete(u.uniform, series{channel: c, priority: p})
	}
}

func (u *user) Close(error) {
	u.gone = true
	u.resume()
}

func (u *user) resume() {
	u.stalled = false
	for _, h := range u.held {
		h.Release()
	}
	u.held = nil
	u.node.alarm.Wake()
}

// has reports whether the user has all that it is owed of a series.
func (u *user) has(s series) bool {
	return (s.unreliable || max(u.next[s], u.owed[s]) == s.sender.sent[s]) && len(s.sender.waiting[s.priority]) == 0
}

// delivered returns a condition: all that was to be sent has reached the users.
func (s series) delivered(users ...*user) func() bool {
	return func() bool {
		for _, u := range users {
			if !u.has(s) {
				return false
			}
		}
		return s.sender.inFlight[s.priority] == 0 && s.sender.resuming == 0
	}
}
