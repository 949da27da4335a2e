package island

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/deadline"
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
	// The input of a lost connection waits this long, at most, for its turn.
	lostPatience = time.Second
)

// A Conn is the transport connection under a link. No call blocks.
type Conn interface {
	// Write starts to send framed MAPPDUs. The next Write waits for Link.Written.
	Write(framed [][]byte)
	// Close sends rest after any Write in progress, and closes. It is the last call.
	Close(rest [][]byte, cause error)
	// Progress returns how many octets the peer's host has had in all, and how many more
	// have left Write but have yet to reach it.
	Progress() (taken uint64, inFlight int)
}

// LinkConfig describes a connection.
type LinkConfig struct {
	Peer string
	Conn Conn
	// StallTimeout sets how long the peer may acknowledge nothing.
	StallTimeout time.Duration
	// Silence is how long it may send nothing. Zero means StallTimeout.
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
	is      *Island
	cfg     LinkConfig
	mcs     *domain.Link
	ordered bool // both ends keep the order across flows
	partner bool // both ends have wire.Features.Repair
	groups  map[groupSlot]*group

	// From the neighbour.
	inLegs        map[wire.Leg]*inLeg
	inLegOf       map[wire.Flow]*inLeg
	closedLegs    orderedSet[*inLeg] // that are unsettled
	flowsIn       int                // those that run, and the closed ones that have yet to end
	waitingOctets int                // in them all
	assembler     wire.Assembler     // of control PDUs
	sequences     sequences
	receipts      receipts
	answering     bool // MCS is acting on one of its control PDUs
	acks          pendingAcks

	// To the neighbour.
	lastLeg      wire.Leg
	outLegs      map[wire.Leg]*outLeg // with the unsettled
	outLegOf     map[wire.Flow]*outLeg
	outLegList   orderedSet[*outLeg]
	unsettled    orderedSet[*outLeg]
	park         func(*credit.Hold) // takes the pin on those, once the link has ended
	unfenced     [mcspdu.NumPriorities][]*legFence
	legEnded     bool // since the last control PDU that followed all data
	controlHolds controlHolds
	pace         pace
	outbox       outbox
	liveLeg      *outLeg // the unreliable one that was last acknowledged on multicast, if it runs
	hushedFor    *outLeg // see hushProbes
	writing      bool
	flushing     bool

	beatAt    time.Time
	spoke     bool       // since the last beat
	bulletins int        // octets, since the last beat
	host      netip.Addr // the peer's, if it has an IP address
	silence   silence

	counted  Counts // as the higher neighbour has it
	counters LinkCounters

	// The end.
	lost       error     // why the connection has failed, if it has
	lostAt     time.Time // when that was noticed
	skipsWaits bool      // its input waits no longer for other neighbours, or for a merge
	dropped    bool      // for being slow
	closed     bool      // MCS has forgotten the link
	removed    bool      // and so has the island
	cause      error

	busy bool
	due  time.Time

	// Scratch space.
	routed      uint64        // the last routing that named this link
	permits     []wire.Permit // of the Order that is being made
	permitParts []byte        // the index of each one's part
}

// Add makes a link for a connection whose arbitration has chosen this island. The
// caller binds it to MCS next, or else calls Close.
func (is *Island) Add(now time.Time, mcs *domain.Link, cfg LinkConfig) *Link {
	l := &Link{
		is: is, cfg: cfg, mcs: mcs, ordered: cfg.Terms.Features.Order, partner: cfg.Terms.Features.Repair,
		groups:    map[groupSlot]*group{},
		inLegs:    map[wire.Leg]*inLeg{},
		inLegOf:   map[wire.Flow]*inLeg{},
		outLegs:   map[wire.Leg]*outLeg{},
		outLegOf:  map[wire.Flow]*outLeg{},
		assembler: wire.Assembler{Max: is.cfg.MaxMCSPDU},
		beatAt:    now.Add(beat),
		park:      mcs.Park,
	}
	l.receipts.link = l
	l.pace.link = l
	if peer, err := netip.ParseAddrPort(cfg.Peer); err == nil {
		l.host = peer.Addr().Unmap().WithZone("")
	}
	if cfg.Terms.Features.Repair {
		mcs.OfferPartnership()
	}
	if mcs.Upward() {
		// The groups come from above now (A.5.3).
		is.removeGroups(now)
		is.upward = l
	}
	for _, g := range is.groups {
		g.offerTo(l)
	}
	l.openDatagrams()
	is.links = append(is.links, l)
	is.byMCS[mcs] = l
	l.touch()
	return l
}

// touch has the link served at the next Poll.
func (l *Link) touch() {
	if !l.busy {
		l.busy = true
		l.is.busy = append(l.is.busy, l)
	}
}

func (l *Link) send(q queueID, framed []byte) {
	// An ultimatum after a hole in the output would pass for an orderly end.
	if !l.closed && !l.dropped {
		l.outbox.push(q, framed)
		l.is.cfg.Counters.UnicastBytes += uint64(len(framed))
		l.counters.UnicastBytes += uint64(len(framed))
		l.spoke = true
		l.touch()
	}
}

// Send sends a PDU ahead of all data.
func (l *Link) Send(p mappdu.PDU) { l.send(urgentQueue, wire.Framed(p)) }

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
	for o := range l.owingLegs() {
		if !l.flushing {
			o.flush = o.flow.log.next.Packet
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
		l.closed = true
		l.cause = cause
		l.touch()
	}
}

// Lost ends the link because its connection has failed, or the peer has left. What has
// come from the peer is still delivered, which may take until a later Poll.
func (l *Link) Lost(cause error) {
	if l.lost == nil {
		l.lost = cause
		l.touch()
	}
}

// Cut ends the link at once.
func (l *Link) Cut(cause error) {
	if !l.closed {
		l.Close(cause)
		l.is.cfg.MCS.Drop(l.mcs)
	}
}

// drainLost ends a lost link once its input has had its turn, or returns when it will.
func (l *Link) drainLost(now time.Time) time.Time {
	if l.lostAt.IsZero() {
		l.lostAt = now
	}
	if until := l.lostAt.Add(lostPatience); now.Before(until) && l.waitsForOthers() && l.waitingOctets+l.sequences.octets() > 0 {
		return until
	}
	l.skipsWaits = true
	for _, f := range slices.Clone(l.is.flows) {
		if f.in != nil && f.in.link == l {
			f.in.deliverArrived()
		}
	}
	l.takeSteps(now)
	l.Cut(l.lost)
	return time.Time{}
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
	l.takeSteps(now)
	var due time.Time
	switch {
	case l.closed:
	case l.lost != nil:
		due = l.drainLost(now)
	default:
		l.keepAlive(now)
		due = deadline.Earliest(l.beatAt, l.pace.check(now), l.sendAcksIfDue(now))
	}
	if l.closed {
		l.remove(now)
		return
	}
	l.due = l.is.wakeAt(due)
	if !l.writing && l.outbox.octets > 0 {
		l.writing = true
		l.cfg.Conn.Write(l.outbox.take(nil))
	}
	if l.outbox.octets == 0 {
		l.pace.drained = true
	}
}

func (l *Link) keepAlive(now time.Time) {
	if now.Before(l.beatAt) {
		return
	}
	l.pace.excuse(now)
	if !l.spoke {
		l.send(urgentQueue, wire.Acks{}.Framed())
	}
	l.recount(now)
	l.checkBacklog()
	l.beatAt = now.Add(beat)
	l.spoke = false
	l.bulletins = 0
	l.silence.beats++
	l.checkSilence()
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
	l.endFlows(now)
	l.pinUnsettled()
	l.closedLegs = nil
	l.controlHolds.releaseAll()
	l.sequences = sequences{}
	l.closeDatagrams()

	if l == is.upward || len(is.links) == 0 {
		is.removeGroups(now)
		is.upward = nil
		is.slow = slowPath{}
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

// endFlows ends the link's legs, and with the island's last link all its flows.
func (l *Link) endFlows(now time.Time) {
	is := l.is
	for len(l.outLegList) > 0 {
		l.outLegList[len(l.outLegList)-1].end()
	}
	for _, f := range slices.Clone(is.flows) {
		switch {
		case f.in != nil && f.in.link == l:
			f.in.end(now)
		case f.entry != nil && len(is.links) == 0:
			f.entry.end(now)
		}
	}
	if len(is.links) == 0 {
		is.departed = departed{}
		is.forgetOrigins()
	}
}
