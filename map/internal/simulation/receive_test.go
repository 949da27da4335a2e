package simulation

import (
	"bytes"
	"encoding/binary"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A receiver is a user's record of what it has been given.
type receiver struct {
	gotAt []stamp                // by serial number
	log   [priorities][]*message // in the order of arrival
	// unsure marks the requests in the log that were only guessed from their indications.
	unsure map[*message]bool

	clocks [priorities]clock
	// passedTop has the uniform messages that came before plain ones which crossed the top.
	passedTop [priorities]clock
	// handedOver has the messages that came before those of a token's next holder.
	handedOver [priorities]clock

	toldGone   map[mcspdu.UserID][]stamp
	sawDetach  map[*user]bool      // one that they asked for
	unfinished map[stream]*message // the last segment so far

	inDoubt bool // the answer was no
	syncing bool // it waits for its own empty message

	// onData, if set, sees each message. It must not call the machine.
	onData func(*message)
}

func newReceiver() receiver {
	return receiver{
		unsure: map[*message]bool{}, toldGone: map[mcspdu.UserID][]stamp{},
		sawDetach: map[*user]bool{}, unfinished: map[stream]*message{},
	}
}

// got returns when the user got a message.
func (u *user) got(m *message) stamp {
	if m.serial < len(u.gotAt) {
		return u.gotAt[m.serial]
	}
	return 0
}

func (u *user) receive(d *mcspdu.Data) {
	w := u.w
	if u.syncing && len(d.UserData) == 0 {
		u.syncing = false
		u.inDoubt = d.Extra != nil
		return
	}
	m := w.identify(d)
	if m == nil {
		w.fail(damaged, "%v got %d octets from %d on channel %d that no one sent so", u, len(d.UserData), d.Initiator, d.Channel)
		return
	}
	if *trace {
		w.logf("%v gets %v", u, m)
	}
	if u.got(m) != 0 {
		w.fail(repeated, "%v got %v twice", u, m)
		return
	}
	u.checkEntitled(m)
	u.checkHandover(m)
	u.observe(m)
	u.checkSegment(m)
	// An orphan is on no route, and may be below a server.
	if u.sawDetach[m.sender] && !w.outside && routeBetween(m.sender.node, u.node).inIslands(m.uniform) {
		w.fail(afterDetach, "%v got %v after it was told of that user's detach", u, m)
	}
	if u.onData != nil {
		u.onData(m)
	}
}

// identify returns the message that a PDU is in every respect, or nil.
func (w *world) identify(d *mcspdu.Data) *message {
	if len(d.UserData) < serialLen {
		return nil
	}
	serial := int(binary.BigEndian.Uint32(d.UserData))
	if serial >= len(w.messages) || w.messages[serial].request != nil {
		return nil
	}
	m := w.messages[serial]
	sameHeader := d.Initiator == m.sender.id && d.Channel == m.channel.id && d.Priority == m.priority &&
		d.Uniform == m.uniform && d.Unreliable == m.unreliable && d.Begin == m.begin && d.End == m.end
	if !sameHeader || !bytes.Equal(d.UserData[serialLen:], m.noise()) {
		return nil
	}
	return m
}

// checkEntitled holds a message to the rules of its channel. Data on its way knows its
// channel only by id, so where an id can change its meaning, it may reach the new one.
func (u *user) checkEntitled(m *message) {
	w := u.w
	switch c := m.channel; {
	case m.sender == u && !m.uniform:
		w.fail(stray, "%v got its own %v", u, m)
	case c.static() || w.idsMayRepeat():
	case c.owner != nil && c.owner != u:
		w.fail(stray, "%v got %v, which was for %v", u, m, c.owner)
	case c.manager != nil && !u.admittedTo(c):
		w.fail(stray, "%v got %v, and is not admitted", u, m)
	case c.manager != nil && !c.everAdmitted[m.sender.id]:
		w.fail(stray, "%v got %v, whose sender was never admitted", u, m)
	}
}

// checkSegment fails if a segment would be joined to any but the one before it. One that
// has no head is harmless, since a receiver skips it.
func (u *user) checkSegment(m *message) {
	if m.begin && m.end && len(u.unfinished) == 0 {
		return
	}
	key := m.stream()
	last := u.unfinished[key]
	delete(u.unfinished, key)
	joined := u.joined[m.channel.id]
	if joined == nil {
		return
	}
	continues := !m.begin && last != nil && u.got(last) > joined.from
	if continues && last.serial+1 != m.serial && !m.mayBeRefused(routeBetween(m.sender.node, u.node)) {
		u.w.fail(spliced, "%v got %v as the sequel of %v", u, m, last)
	}
	if !m.end && (m.begin || continues) {
		u.unfinished[key] = m
	}
}

// indicated takes in an indication, and returns the request behind it, or nil if it cannot
// be told whose that was. Of one user's like requests it takes the first that the clock
// does not cover, which assumes the least.
func (u *user) indicated(p mcspdu.PDU, s subject) *message {
	all := u.w.requests[s]
	var open []*message
	for _, m := range all {
		if !u.overtaken(m) {
			open = append(open, m)
		}
	}
	switch {
	case len(all) == 0:
		u.w.fail(stray, "%v got %s, which no one asked for", u, describeControl(p))
		return nil
	case len(open) == 0:
		open = all[len(all)-1:] // It is out of order, whichever it is.
	}
	for _, m := range open {
		if m.sender != open[0].sender {
			return nil
		}
	}
	if len(open) > 1 {
		u.unsure[open[0]] = true
	}
	u.observe(open[0])
	return open[0]
}
