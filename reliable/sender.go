package reliable

import (
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

const (
	defaultRepairShare = 50

	// A heartbeat follows the last packet after this long, to reveal its loss, and
	// is repeated at doubling intervals up to maxBeat.
	idleBeat = 10 * time.Millisecond
	maxBeat  = time.Second
	// While the window is shut they come sooner, and ask for reports. They also show
	// the receivers that wait that their path is sound.
	minBlockedBeat = time.Millisecond
	maxBlockedBeat = 25 * time.Millisecond
)

type packet struct {
	payload     []byte
	before      weight // of all the packets written before it
	sentAt      time.Time
	firstRepair time.Time
	repairedAt  time.Time
	requested   bool // it is in the repair queue
}

// A Sender transmits one stream.
//
// Until some receiver reports there is nothing to measure the path by, and
// packets go out as fast as they are written.
type Sender struct {
	cfg             Config
	packets         ring.Queue[packet] // from base on
	base            Seq
	written         weight
	released        Seq // no one needs the packets before this
	sent            Seq // packets before this have gone out once
	repairs         repairQueue
	blocks          map[Seq]*encoder // the coded ones
	shard           []byte
	lossAt          time.Time             // when a repair was last asked for
	repairsInFlight ring.Queue[time.Time] // when each repair in flight will have arrived
	landed          Seq                   // worst.next, when that was last brought up to date
	muted           bool
	probe           bool

	members members
	worst   worst
	best    *member // of an unreliable stream: the one that loses least
	window  congestion
	pacer   pacer

	judgedAt time.Time // when Warn last looked for members that lag

	polled   Seq // one past the last packet that asked for reports
	polledAt time.Time
	quietAt  time.Time // of the last new packet or heartbeat
	beats    int       // heartbeats since the last new packet
}

// NewSender returns a Sender whose first packet has the given number.
func NewSender(cfg Config, first Seq) *Sender {
	return &Sender{
		cfg: cfg, base: first, released: first, sent: first,
		blocks:  map[Seq]*encoder{},
		members: members{},
		worst:   worst{next: first, seen: first, rtt: initialRTT},
		window:  newCongestion(),
	}
}

// Next returns the number that the next packet written will get.
func (s *Sender) Next() Seq { return s.base + Seq(s.packets.Len()) }

// Sent returns the number of the first packet that has not gone out yet.
func (s *Sender) Sent() Seq { return s.sent }

// Receivers returns how many receivers are reporting.
func (s *Sender) Receivers() int { return len(s.members) }

// Write queues a packet, and keeps payload, which must not change. It returns
// false if the buffer is full of packets that are still needed: try again after
// the next Poll. It panics if payload is longer than Config.Size.
func (s *Sender) Write(payload []byte) bool {
	if len(payload) > s.cfg.Size {
		panic("reliable: payload exceeds Config.Size")
	}
	if s.packets.Len() == Window {
		keep := max(s.worst.next, s.released)
		if s.blocks[blockOf(keep)] != nil {
			keep = blockOf(keep)
		}
		if s.base >= keep {
			return false
		}
		s.drop(s.base + 1)
	}
	s.packets.Push(packet{payload: payload, before: s.written})
	s.written += weigh(len(payload), s.cfg.Size)
	return true
}

// Release says that no receiver needs the packets before n any more. They are
// neither sent nor repaired. If n is beyond Next, the stream goes on from n.
func (s *Sender) Release(n Seq) {
	s.released = max(s.released, n)
	s.sent = max(s.sent, n)
	// Parity for the rest of a block is made from all of it.
	if s.blocks[blockOf(n)] != nil && n < s.Next() {
		n = blockOf(n)
	}
	s.drop(n)
}

func (s *Sender) drop(n Seq) {
	if n <= s.base {
		return
	}
	s.packets.Drop(int(min(n-s.base, Window)))
	s.base = n
	s.released = max(s.released, n)
	for block := range s.blocks {
		if block < n {
			delete(s.blocks, block)
		}
	}
}

// Mute stops or resumes transmission while no receiver reports. Packets written
// meanwhile count as sent, and can be repaired.
func (s *Sender) Mute(muted bool) { s.muted = muted }

// Probe makes the next Poll send a datagram of full size that has no data, so
// that receivers can judge the path while the stream is idle or muted.
func (s *Sender) Probe() { s.probe = true }

// Handle takes in a report from the receiver at the given address. It ignores
// all other datagrams.
func (s *Sender) Handle(now time.Time, from netip.AddrPort, d Datagram) {
	r := report(d.payload)
	if !s.cfg.owns(d) || d.kind != kindReport || !r.valid() {
		return
	}
	if d.flags&flagLeave != 0 {
		delete(s.members, from)
		s.worst.surveyed = time.Time{}
		return
	}
	next := unwrap(r.next(), s.sent)
	seen := min(unwrap(d.number, s.sent), s.sent)
	s.takeRequests(now, next, seen, r)

	m := s.members[from]
	if m == nil {
		if len(s.members) == maxMembers {
			return
		}
		m = &member{lost: r.lost(), sampleLost: r.lost(), seen: seen, sampleFrom: seen}
		s.members[from] = m
		s.worst.surveyed = time.Time{}
	}
	defer s.note(m, m.next, m.seen)
	if d.flags&flagFresh != 0 && seen > s.released && (seen > m.seen || m.rtt == 0) {
		m.sampleRTT(now, max(now.Sub(s.at(seen-1).sentAt), rttUnit))
	}
	m.next = max(m.next, min(next, seen))
	s.timeRepair(now, m)
	m.capacity = max(r.capacity(), minWindow)
	m.polls = 0
	window := s.windowFor(m)
	m.advance(seen, r.lost(), window)
	window.heavy = window.heavy || d.flags&flagLossRun != 0
}

// note takes in the change in a member that had come as far as next and seen.
func (s *Sender) note(m *member, next, seen Seq) {
	if s.cfg.Unreliable {
		s.worst.seen = max(s.worst.seen, m.seen)
	} else {
		s.worst.note(m, next, seen)
	}
}

func (s *Sender) at(seq Seq) *packet { return s.packets.At(int(seq - s.base)) }

// Poll passes to send the datagrams that are due for the group, each valid until
// send returns. It returns when to call it again, or the zero time if only new
// input can give it work.
func (s *Sender) Poll(now time.Time, send func(Datagram)) time.Time {
	if s.worst.stale(now) {
		s.worst = s.members.survey(now, s.sent)
		if s.cfg.Unreliable {
			s.followBest()
		}
	}
	stamped := func(d Datagram) {
		if d.kind != kindParity {
			d.rtt = encodeRTT(s.worst.rtt)
		}
		send(d)
	}

	var due time.Time
	switch {
	case len(s.members) > 0:
		due = s.sendPaced(now, stamped)
	case s.muted:
		for s.sent < s.Next() {
			s.at(s.sent).sentAt = now
			s.sent++
		}
	default:
		s.sendNew(now, Window, initialWindow, stamped)
	}
	if len(s.members) == 0 {
		s.worst.next = s.sent
	}
	if s.probe {
		s.probe = false
		stamped(s.cfg.Probe(s.sent))
	}
	return deadline.Earliest(due, s.heartbeat(now, stamped))
}

func (s *Sender) windowSize() int { return min(int(s.window.size), s.worst.capacity) }

// room returns what the packets not yet seen leave of the window.
func (s *Sender) room() int {
	return max(0, min(int(s.window.size)-s.load(s.seen(), s.sent), s.worst.capacity-int(s.sent-s.seen())))
}

// seen returns the first packet that some receiver may still be waiting to hear of.
func (s *Sender) seen() Seq { return max(s.worst.seen, s.released) }

// load returns how much of the congestion window some packets take, in full ones.
func (s *Sender) load(from, to Seq) int {
	return int((s.weightBefore(to) - s.weightBefore(from)) / fullWeight)
}

func (s *Sender) weightBefore(seq Seq) weight {
	if seq >= s.Next() {
		return s.written
	}
	return s.at(seq).before
}

func (s *Sender) sendPaced(now time.Time, send func(Datagram)) time.Time {
	s.window.advance(s.seen(), s.sent, s.worst.rtt, s.worst.queue)
	if s.worst.jammed() {
		s.window.restart(s.sent)
	}
	s.pacer.fill(now, s.windowSize(), s.worst.rtt)
	allowed := int(s.pacer.tokens)
	s.landRepairs(now)

	// Repairs go first, but take only their share of the window. They do not wait for
	// room in it, which a dead receiver could deny them; new packets wait instead.
	spent := s.sendRepairs(now, min(allowed, s.repairRoom()), send)
	spent += s.sendNew(now, min(allowed-spent, s.room()-s.repairsInFlight.Len()), s.windowSize(), send)
	s.pacer.tokens -= float64(spent)

	waiting := s.sent < s.Next()
	if waiting && int(s.window.size) <= s.worst.capacity {
		s.window.limited = true
	}
	switch {
	case len(s.repairs) > 0 && s.repairRoom() > 0, waiting && s.room() > s.repairsInFlight.Len():
		return s.pacer.ready()
	case s.repairsInFlight.Len() > 0 && (waiting || len(s.repairs) > 0):
		return *s.repairsInFlight.At(0)
	}
	return time.Time{}
}

// pollDue reports whether the next packet asks for reports. There are three to a window,
// so that losing one does not stall it. Released packets do not count. A muted sender
// always asks: it stops only when no receiver is left, and polls find those that have gone.
func (s *Sender) pollDue(now time.Time, window int) bool {
	from := max(s.polled, s.released)
	to := s.sent + 1
	return s.load(from, to) >= window/3 || int(to-from) >= s.worst.capacity/3 ||
		s.muted || now.Sub(s.polledAt) >= maxBeat
}

func (s *Sender) sendNew(now time.Time, limit, window int, send func(Datagram)) (n int) {
	for n < limit && s.sent < s.Next() {
		if s.sent == blockOf(s.sent) {
			s.plan(now)
		}
		p := s.at(s.sent)
		f := s.codedFlag(s.sent)
		if s.pollDue(now, window) {
			f |= flagPoll
			s.polled = s.sent + 1
			s.polledAt = now
			s.members.poll(now)
		}
		p.sentAt = now
		s.quietAt = now
		s.beats = 0
		send(s.cfg.datagram(kindData, f, s.sent, p.payload))
		s.sent++
		n++
	}
	return n
}

// heartbeat tells receivers how far the stream has come, for as long as one of
// them may lack a packet that can be repaired.
func (s *Sender) heartbeat(now time.Time, send func(Datagram)) time.Time {
	if len(s.members) == 0 || max(s.worst.next, s.released) >= s.sent {
		return time.Time{}
	}
	windowShut := s.sent < s.Next() && s.room() == 0
	bufferFull := s.packets.Len() == Window
	first := idleBeat
	limit := maxBeat
	f := flags(0)
	if windowShut || bufferFull {
		first = minBlockedBeat
		limit = maxBlockedBeat
		f = flagPoll
	} else if s.beats >= 3 {
		f = flagPoll // Nothing has been released for a while: find out who lacks what.
	}
	interval := func() time.Duration {
		return min(max(first, 2*s.worst.rtt)<<min(s.beats, 10), limit)
	}
	if now.Sub(s.quietAt) >= interval() {
		send(s.cfg.datagram(kindHeartbeat, f, s.sent, nil))
		if f == flagPoll {
			s.members.poll(now)
		}
		s.quietAt = now
		s.beats++
	}
	return s.quietAt.Add(interval())
}
