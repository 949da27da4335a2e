package island

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/map/internal/wire"
)

const (
	// A neighbour is sent something every beat. Back-pressure never stops that, so
	// silence tells a dead or frozen node from a slow one.
	beat = time.Second
	// minSilence is the least that a neighbour is allowed, in beats.
	minSilence = 3
	// No credit covers bulletins, so those past this many octets a beat are dropped.
	maxBulletins = 1 << 20
)

// ErrSilent is wrapped by the cause for ending a connection on which nothing comes.
var ErrSilent = errors.New("the peer is silent")

// A Conn is the transport connection under a link. No call blocks.
type Conn interface {
	// Write starts to send framed MAPPDUs. The next Write waits for Link.Written.
	Write(framed [][]byte)
	// Close sends rest after any Write in progress, and closes. It is the last call.
	Close(rest [][]byte, cause error)
}

// LinkConfig describes a connection.
type LinkConfig struct {
	Peer string
	Conn Conn
	// Silence is how long the peer may send nothing.
	Silence time.Duration
	Terms   Terms
	// Handle gets the PDUs about the connection itself: those of arbitration and
	// disconnection. An error ends the link.
	Handle func(now time.Time, p mappdu.PDU) error
	// Recount, if set, is called on the upward link when Island.Subtree has changed.
	Recount func(now time.Time, subtree Counts)
}

// A Link is a MAP connection within the island. It implements [domain.Output].
type Link struct {
	is  *Island
	cfg LinkConfig
	mcs *domain.Link

	inbound    map[wire.Leg]*flow
	inboundOf  map[wire.Flow]*flow
	lastLeg    wire.Leg
	outlets    map[wire.Leg]*outlet
	outletOf   map[wire.Flow]*outlet
	outletList roster[*outlet]
	groups     map[wire.Metachannel]*group
	counted    Counts // as the higher neighbour has it
	counters   LinkCounters
	routed     uint64 // the last routing that named this link

	controls
	acks

	outbox   outbox
	writing  bool
	flushing bool

	beatAt    time.Time
	spoke     bool // since the last beat
	bulletins int  // octets, since the last beat
	silence   int  // beats since the peer last did

	closed  bool // MCS has forgotten the link
	removed bool // and so has the island
	cause   error
	busy    bool
	due     time.Time
}

// Add makes a link for a connection whose arbitration has chosen this island. The
// caller binds it to MCS next, or else calls Close.
func (is *Island) Add(now time.Time, mcs *domain.Link, cfg LinkConfig) *Link {
	l := &Link{
		is: is, cfg: cfg, mcs: mcs,
		inbound:   map[wire.Leg]*flow{},
		inboundOf: map[wire.Flow]*flow{},
		outlets:   map[wire.Leg]*outlet{},
		outletOf:  map[wire.Flow]*outlet{},
		groups:    map[wire.Metachannel]*group{},
		controls:  controls{assembler: wire.Assembler{Max: is.cfg.MaxMCSPDU}},
		beatAt:    now.Add(beat),
	}
	l.ledger.wake = l.touch
	if mcs.Upward() {
		// The groups come from above now (A.5.3).
		is.removeGroups(now)
		is.upward = l
	}
	for _, g := range is.groups {
		g.offerTo(l)
	}
	l.openDatagrams()
	is.links, is.byMCS[mcs] = append(is.links, l), l
	l.touch()
	return l
}

func (l *Link) touch() {
	if !l.busy {
		l.busy = true
		l.is.busy = append(l.is.busy, l)
	}
}

func (l *Link) send(to lane, framed []byte) {
	if !l.closed {
		l.outbox.push(to, framed)
		l.is.cfg.Counters.UnicastBytes += uint64(len(framed))
		l.counters.UnicastBytes += uint64(len(framed))
		l.spoke = true
		l.touch()
	}
}

// Send sends a PDU ahead of all data.
func (l *Link) Send(p mappdu.PDU) { l.send(urgent, wire.Framed(p)) }

// Written says that the connection has taken the last Write.
func (l *Link) Written() {
	l.writing = false
	l.touch()
}

// Queued returns the octets that wait for the connection.
func (l *Link) Queued() int { return l.outbox.octets }

// Flushed reports whether the neighbour has acknowledged all that it had been
// sent when Flushed was first called.
func (l *Link) Flushed() bool {
	l.is.packAll()
	done := true
	for _, o := range l.outletList {
		if !l.flushing {
			o.flush = o.flow.next.Packet
		}
		done = done && o.acked >= o.flush
	}
	l.flushing = true
	return done || l.closed
}

// SendData is never called: MCS hands data to the island.
func (l *Link) SendData(r *domain.Run) { l.is.SendData(r) }

// Close ends the link on behalf of MCS. What is queued is still sent.
func (l *Link) Close(cause error) {
	if !l.closed {
		l.closed, l.cause = true, cause
		l.touch()
	}
}

// Lost ends the link because its connection has failed, or the peer has left.
func (l *Link) Lost(cause error) {
	if !l.closed {
		l.Close(cause)
		l.is.cfg.MCS.Drop(l.mcs)
	}
}

// fail ends the link because the peer has broken the rules of MAP.
func (l *Link) fail(cause error) {
	l.is.cfg.MCS.Disconnect(l.mcs, mcspdu.ReasonProviderInitiated, fmt.Errorf("MAP protocol error: %w", cause))
}

// Reject ends the link because of a PDU that does not decode (11.16).
func (l *Link) Reject(octets []byte, cause error) {
	d := mcspdu.DiagnosticInvalidPEREncoding
	if l.is.cfg.Version == mcspdu.Version1 {
		d = mcspdu.DiagnosticInvalidBEREncoding
	}
	l.is.cfg.MCS.Reject(l.mcs, d, octets, &domain.RejectError{Diagnostic: d, Detail: cause.Error()})
}

func (l *Link) serve(now time.Time) {
	if !l.closed {
		l.runControls()
		l.keepAlive(now)
	}
	if l.closed {
		l.remove(now)
		return
	}
	l.due = l.is.wakeAt(Earliest(l.beatAt, l.sendAcks(now)))
	if !l.writing && l.outbox.octets > 0 {
		l.writing = true
		l.cfg.Conn.Write(l.outbox.take(nil))
	}
}

func (l *Link) keepAlive(now time.Time) {
	if now.Before(l.beatAt) {
		return
	}
	if !l.spoke {
		l.send(urgent, wire.Acks{}.Framed())
	}
	l.recount(now)
	l.checkBacklog()
	l.beatAt, l.spoke, l.bulletins = now.Add(beat), false, 0
	if l.silence++; l.silence > max(minSilence, int(l.cfg.Silence/beat)) {
		cause := fmt.Errorf("%w: nothing for %v", ErrSilent, time.Duration(l.silence-1)*beat)
		l.is.cfg.MCS.Disconnect(l.mcs, mcspdu.ReasonProviderInitiated, cause)
	}
}

// remove releases all that a closed link holds.
func (l *Link) remove(now time.Time) {
	if l.removed {
		return
	}
	l.removed = true
	is := l.is
	is.links = slices.DeleteFunc(is.links, func(other *Link) bool { return other == l })
	is.packAll()
	delete(is.byMCS, l.mcs)
	for len(l.outletList) > 0 {
		l.outletList[len(l.outletList)-1].end()
	}
	for _, f := range slices.Clone(is.flows) {
		if f.inbound != nil && f.inbound.link == l || len(is.links) == 0 {
			f.end(now)
		}
	}
	l.debts.forgive()
	l.closeDatagrams()

	if l == is.upward || len(is.links) == 0 {
		is.removeGroups(now)
		is.upward = nil
	}
	for i := len(is.groups) - 1; i >= 0; i-- {
		is.groups[i].forget(now, l)
	}

	var rest [][]byte
	for l.outbox.octets > 0 {
		rest = l.outbox.take(rest)
	}
	reason := mappdu.ReasonProviderInitiated
	if l.cause == nil {
		reason = mappdu.ReasonUserInitiated
	}
	l.cfg.Conn.Close(append(rest, wire.Framed(&mappdu.DisconnectRequest{Reason: mappdu.Reason{Kind: reason}})), l.cause)
}
