package simulation

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
)

const (
	// sendQuota is what a user may have in flight at each priority.
	sendQuota = 256 << 10
	sendBatch = 32 << 10
)

// A draft is a message that waits for credit.
type draft struct {
	channel             *channel
	priority            mcspdu.Priority
	uniform, unreliable bool
	size                int // of each segment
	extraSegments       int
}

// A sender is a user's part in sending data.
type sender struct {
	drafts   [priorities][]draft
	inFlight [priorities]int
	follows  *handover
	onToken  func() // if set, runs when the user next gets a token
}

// send sends count messages, taking the drafts in turn, as fast as credit comes back.
func (u *user) send(count int, drafts ...draft) {
	if !u.active() {
		return
	}
	for i := range count {
		d := drafts[i%len(drafts)]
		u.drafts[d.priority] = append(u.drafts[d.priority], d)
	}
	u.sendDrafts()
}

// trickle sends count messages, one at each interval.
func (u *user) trickle(count int, every time.Duration, drafts ...draft) {
	for i := range count {
		u.later(time.Duration(i)*every, func() { u.send(1, drafts[i%len(drafts)]) })
	}
}

func (u *user) sendDrafts() {
	for p := range mcspdu.Priority(priorities) {
		for len(u.drafts[p]) > 0 && u.inFlight[p] < sendQuota {
			u.sendBatch(p)
		}
	}
}

func (u *user) sendBatch(p mcspdu.Priority) {
	var pdus []mcspdu.Data
	past := slices.Clone(u.clocks[p])
	cost := 0
	for len(u.drafts[p]) > 0 && cost < sendBatch {
		d := u.drafts[p][0]
		u.drafts[p] = u.drafts[p][1:]
		for i := range 1 + d.extraSegments {
			pdus = append(pdus, u.compose(d, i, past))
			cost += d.size
		}
	}
	u.inFlight[p] += cost
	hold := credittest.NewHold(func() {
		u.inFlight[p] -= cost
		if len(u.drafts[p]) > 0 {
			u.later(0, u.sendDrafts)
		}
	})
	u.node.Data(u.link, pdus, hold)
	hold.Release()
	u.node.alarm.Wake()
}

// compose records one segment of a draft as sent, and returns its PDU.
func (u *user) compose(d draft, segment int, past clock) mcspdu.Data {
	m := &message{
		priority: d.priority, uniform: d.uniform, channel: d.channel, past: past,
		unreliable: d.unreliable, begin: segment == 0, end: segment == d.extraSegments, size: d.size,
		follows: u.follows, uninvited: d.channel.manager != nil && !u.admittedTo(d.channel),
	}
	u.record(m)
	d.channel.messages = append(d.channel.messages, m)
	if *trace {
		u.w.logf("%v sends %v", u, m)
	}
	content := binary.BigEndian.AppendUint32(make([]byte, 0, d.size), uint32(m.serial))
	return mcspdu.Data{
		Uniform: m.uniform, Initiator: u.id, Channel: m.channel.id, Priority: m.priority,
		Unreliable: m.unreliable, Begin: m.begin, End: m.end, UserData: append(content, m.noise()...),
	}
}
