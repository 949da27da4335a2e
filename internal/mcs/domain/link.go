package domain

import (
	"errors"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// An Output takes a link's output. Its methods must not call the [Machine].
type Output interface {
	// SendControl sends a control PDU, which is shared and immutable.
	SendControl(p mcspdu.PDU)
	// SendData sends data PDUs. It is never called for a link in an island.
	SendData(r *Run)
	// Close says that the machine has ended the link, after any ultimatum. The
	// Output flushes, then closes. [Machine.Drop] does not call it.
	Close(cause error)
}

// An Island routes data for all the links that were bound with it (A.6.3). Its
// dynamic type must be comparable.
type Island interface {
	// SendData takes a run once, however many links need it. It may call
	// [Machine.Route], and nothing that changes the machine.
	SendData(r *Run)
	// Witness says that someone outside the island may know of all the data that a link
	// has sent into it: that data has had another receiver, or the link has sent something
	// else since. It may call nothing in the machine.
	Witness(from *Link)
}

type island struct {
	Island
	links   int
	lastRun uint64
}

type linkState uint8

const (
	pending linkState = iota // in set-up
	bound
	draining // closed, with input or users that wait, or holds that a repair needs
	ended
)

// A Link is an MCS connection or an attachment.
type Link struct {
	m          *Machine
	state      linkState
	upward     bool
	attachment bool
	version    mcspdu.Version
	output     Output
	island     *island

	offered  span                          // the versions that a call offered
	member   bool                          // counted in Machine.members
	extended bool                          // counted in Machine.extended
	plumb    *mcspdu.PlumbDomainIndication // fell due while the link was pending

	erected  bool          // the peer has reported its height and interval
	height   int           // as last reported
	interval time.Duration // as last reported
	caps     linkCapabilities

	linkPartner

	cut         set[stream] // whose present message has lost a part to shedding
	events      events
	unwitnessed bool // it has sent data into an island since the last Island.Witness

	users     set[userID]
	departed  set[userID]
	joined    set[channelID]
	begun     map[channelID]set[stream] // for each channel that it once left, the messages under way since
	attaching int                       // requests that await their confirm
	merging   int                       // unanswered merge requests, plus the ids in them
	waiting   int                       // inputs that are postponed
}

// Upward reports whether the peer is the higher provider.
func (l *Link) Upward() bool { return l.upward }

// Version returns the protocol version agreed for the link.
func (l *Link) Version() mcspdu.Version { return l.version }

// Channels returns the channels that are joined through the link, in order.
func (l *Link) Channels() []mcspdu.ChannelID { return sorted(l.joined) }

// Joined reports whether a channel is among them.
func (l *Link) Joined(c mcspdu.ChannelID) bool { return l.joined.has(c) }

// Ended reports whether the link has stopped taking input.
func (l *Link) Ended() bool { return l.state >= draining }

func (m *Machine) newLink(upward bool) *Link {
	l := &Link{m: m, upward: upward}
	m.pending.add(l)
	if upward {
		m.upSlot = l
	}
	return l
}

// Bind completes a connection's set-up: from here on its output goes to p, or
// its data to in, if that is not nil. An upward link starts the merge.
func (m *Machine) Bind(l *Link, p Output, in Island) error {
	switch {
	case l.Ended():
		return ErrEnded
	case l.state == bound || !l.member:
		return errors.New("only a pending link with settled parameters can be bound")
	case l.upward:
		if err := m.checkBindUpward(l); err != nil {
			return err
		}
	}
	m.pending.remove(l)
	l.state = bound
	l.output = p
	if in != nil {
		m.enterIsland(l, in)
	}
	if l.upward && m.partners.orphan != nil {
		m.rejoin(l)
		return nil
	}
	if l.upward {
		m.up = l
	}
	if l.exposes() {
		m.partners.exposed++
	}
	m.announceSelf()
	if l.upward {
		m.plumb(&mcspdu.PlumbDomainIndication{HeightLimit: m.params.MaxHeight})
		m.reportShape()
		m.joinSummit()
		m.startMerge()
		m.settle()
		return nil
	}
	m.below.add(l)
	if l.plumb != nil {
		m.send(l, l.plumb)
	}
	m.countShape(l, +1)
	m.reportShape()
	m.capabilitiesLinked(l)
	return nil
}

func (m *Machine) enterIsland(l *Link, in Island) {
	if m.islands[in] == nil {
		m.islands[in] = &island{Island: in}
	}
	l.island = m.islands[in]
	l.island.links++
}

// Attach returns a bound link for one local user. It speaks version 3 with no
// limit on the size of a PDU, and adds no height.
func (m *Machine) Attach(p Output) *Link {
	l := &Link{m: m, state: bound, attachment: true, output: p}
	m.enrol(l, m.params)
	l.version = mcspdu.Version3
	m.below.add(l)
	return l
}
