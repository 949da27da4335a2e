package island

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// This file is the receiving side of the order across flows; fence.go is the sending side.
//
// A connection carries a sequence of steps for each priority, and MCS control PDUs are steps
// of the sequence of top priority (13.1). A step waits only for steps that came before it, and
// for packets to arrive. Arrival does not depend on anyone reading, so a slow receiver delays
// no step.

// In a neighbour's backlog a step counts for stepOctets besides its contents, and each of
// its parts for partOctets.
const (
	stepOctets = 256
	partOctets = 24
)

// maxLead is more packets than any sender's credit lets one node get ahead of another.
const maxLead = 1 << 24

// A step is one thing to do, or to wait for, in a sequence.
type step interface {
	// readyOrAwait reports whether the step can be taken now. If not, it may arrange for what
	// the step lacks: it lists l among a flow's waiters, or has an inLeg expect packets.
	readyOrAwait(l *Link) bool
	take(now time.Time, l *Link)
}

// A sequence is the steps of one priority that have yet to be taken.
type sequence struct {
	steps ring.Queue[step]
	taken uint64
}

// end returns what taken will be once the steps so far have been.
func (s *sequence) end() uint64 { return s.taken + uint64(s.steps.Len()) }

// firstFence returns the sequence's next step, if that is a fence.
func (s *sequence) firstFence() (fence fenceStep, ok bool) {
	if s.steps.Len() > 0 {
		fence, ok = (*s.steps.At(0)).(fenceStep)
	}
	return fence, ok
}

// sequences is what a neighbour has sent that waits for its turn.
type sequences struct {
	of          [mcspdu.NumPriorities]sequence
	lastControl uint64 // the end of the sequence of top priority, as of the latest control PDU
	contents    int    // octets of control PDUs, turns and parts, in all of them
}

func (s *sequences) octets() (n int) {
	for p := range s.of {
		n += s.of[p].steps.Len() * stepOctets
	}
	return n + s.contents
}

// push adds a step. At any priority it follows the control PDUs that came before it.
func (s *sequences) push(p mcspdu.Priority, st step) {
	if p != mcspdu.PriorityTop {
		s.pushBehind(p, mcspdu.PriorityTop, s.lastControl)
	}
	s.of[p].steps.Push(st)
}

// pushBehind makes sequence p wait until another has taken a number of steps.
func (s *sequences) pushBehind(p, other mcspdu.Priority, taken uint64) {
	if s.of[other].taken < taken {
		s.of[p].steps.Push(behindStep{other, taken})
	}
}

// pushBehindAll makes sequence p wait for all the steps so far.
func (s *sequences) pushBehindAll(p mcspdu.Priority) {
	for i := range s.of {
		if other := mcspdu.Priority(i); other != p {
			s.pushBehind(p, other, s.of[other].end())
		}
	}
}

// takeSteps takes all the steps that are ready.
func (l *Link) takeSteps(now time.Time) {
	for moved := true; moved; {
		moved = false
		for p := range l.sequences.of {
			s := &l.sequences.of[p]
			for s.steps.Len() > 0 && l.deliversOrPauses() && (*s.steps.At(0)).readyOrAwait(l) {
				s.taken++
				s.steps.Pop().take(now, l)
				moved = true
			}
		}
	}
}

// deliversOrPauses reports whether MCS takes the link's input now. During a merge the input
// from below stays here, so that it is routed when the upward link can have it too (13.5).
// It then marks the island as paused, so that Poll resumes delivery after the merge.
func (l *Link) deliversOrPauses() bool {
	if l.closed {
		return false
	}
	if l.skipsWaits || l == l.is.upward || !l.is.cfg.MCS.Merging() {
		return true
	}
	l.is.paused = true
	return false
}

// resume delivers what a merge has kept waiting.
func (is *Island) resume() {
	is.paused = false
	for _, f := range slices.Clone(is.flows) {
		if f.in != nil {
			f.in.deliverArrived()
		}
	}
	for _, l := range is.links {
		l.touch()
	}
}

// waitsForOthers reports whether some of the link's input waits for a merge, or for
// packets from another neighbour. A merge also pauses the island: see deliversOrPauses.
func (l *Link) waitsForOthers() bool {
	if !l.deliversOrPauses() {
		return !l.closed
	}
	for p := range l.sequences.of {
		if fence, ok := l.sequences.of[p].firstFence(); ok && fence.flow.in.link != l {
			return true
		}
	}
	return false
}

// receiveOrder turns an Order into steps.
func (l *Link) receiveOrder(o wire.Order) error {
	if !l.ordered {
		return nil
	}
	for _, fence := range o.Fences {
		if err := l.receiveFence(o.Priority, fence); err != nil {
			return err
		}
	}
	if o.BehindAll {
		l.sequences.pushBehindAll(o.Priority)
	}
	parts := make([]part, len(o.Permits))
	for i, p := range o.Permits {
		in := l.inLegs[p.Leg]
		repeated := slices.ContainsFunc(o.Permits[:i], func(q wire.Permit) bool { return q.Leg == p.Leg })
		if in == nil || in.flow.key.Priority != o.Priority || repeated {
			return fmt.Errorf("a permit names leg %d, which has no place in it", p.Leg)
		}
		parts[i] = part{flow: in.flow, barrier: p.Barrier, packets: p.Packets}
	}
	switch len(parts) {
	case 0:
	case 1:
		l.sequences.push(o.Priority, permitStep(parts[0]))
	default:
		s := interleaveStep{parts, o.Turns}
		l.sequences.contents += s.octets()
		l.sequences.push(o.Priority, s)
	}
	return nil
}

func (l *Link) receiveFence(p mcspdu.Priority, fence wire.Fence) error {
	f := l.is.streams[fence.Stream]
	if f == nil {
		f = l.is.departed.flow(fence.Stream)
	}
	switch {
	case f == nil:
	case f.entry != nil:
		f.entry.witnessUpTo(min(fence.Packet, f.log.next.Packet))
	case !f.in.closed && fence.Packet > f.in.next.Packet+maxLead:
		return fmt.Errorf("a fence names packet %d on channel %d, which has come to %d", fence.Packet, f.key.Channel, f.in.next.Packet)
	case f.witnessed < fence.Packet:
		if f.in.link == l {
			f.in.expect(fence.Packet)
		}
		l.sequences.push(p, fenceStep{f, fence.Packet})
	}
	return nil
}

// A behindStep waits until another sequence has taken a number of steps.
type behindStep struct {
	other mcspdu.Priority
	taken uint64
}

func (s behindStep) readyOrAwait(l *Link) bool { return l.sequences.of[s.other].taken >= s.taken }
func (behindStep) take(time.Time, *Link)       {}

// A fenceStep waits until a flow from some neighbour has been delivered up to a packet.
type fenceStep struct {
	flow   *flow
	packet reliable.Seq
}

func (s fenceStep) readyOrAwait(l *Link) bool {
	f := s.flow
	fromOther := f.in.link != l
	if f.log.next.Packet >= s.packet || f.in.exhausted() || (fromOther && l.skipsWaits) {
		return true
	}
	if fromOther && !slices.Contains(f.waiters, l) {
		f.waiters = append(f.waiters, l)
		f.touch() // See inLeg.expected.
	}
	return false
}

// fenceFor returns the packet of f that the link's input waits for, or 0.
func (l *Link) fenceFor(f *flow) (n reliable.Seq) {
	for p := range l.sequences.of {
		if fence, ok := l.sequences.of[p].firstFence(); ok && fence.flow == f {
			n = max(n, fence.packet)
		}
	}
	return n
}

// take witnesses any holes before the fence, since a node beyond may yet get those packets.
//
// It passes the fence on if the flow has ended short of it. The neighbour has then heard
// more by multicast than this node, and nodes further up may have that still to deliver.
func (s fenceStep) take(_ time.Time, l *Link) {
	f := s.flow
	f.witness(min(s.packet, f.log.next.Packet))
	if from := f.in.link; from != l && from.ordered && f.log.next.Packet < s.packet {
		from.sendOrder(wire.Order{Priority: f.key.Priority, Fences: []wire.Fence{{Stream: f.stream, Packet: s.packet}}})
	}
}

// A startStep lets a leg's packets be delivered.
type startStep struct{ leg *inLeg }

func (startStep) readyOrAwait(*Link) bool { return true }
func (s startStep) take(time.Time, *Link) { s.leg.open() }

// An endStep ends a leg's flow.
type endStep struct{ leg *inLeg }

func (endStep) readyOrAwait(*Link) bool       { return true }
func (s endStep) take(now time.Time, _ *Link) { s.leg.end(now) }

// A permitStep lets one flow pass a barrier.
type permitStep part

func (permitStep) readyOrAwait(*Link) bool { return true }

func (s permitStep) take(time.Time, *Link) {
	s.flow.in.permit(s.barrier)
	s.flow.in.deliverArrived()
}

// An interleaveStep delivers the packets of several flows at once, with their MCSPDUs in turns.
type interleaveStep struct {
	parts []part
	turns []byte
}

func (s interleaveStep) octets() int { return len(s.parts)*partOctets + len(s.turns) }

func (s interleaveStep) readyOrAwait(*Link) bool {
	for _, p := range s.parts {
		if in := p.flow.in; !in.closed && in.next.Packet < p.barrier.Packet()+reliable.Seq(p.packets) {
			in.expect(p.barrier.Packet() + reliable.Seq(p.packets))
			return false
		}
	}
	return true
}

func (s interleaveStep) take(_ time.Time, l *Link) {
	l.sequences.contents -= s.octets()
	if err := l.deliverInTurns(s.parts, s.turns); err != nil {
		l.fail(err)
	}
	for _, p := range s.parts {
		p.flow.in.deliverArrived()
	}
}

// A controlStep hands MCS a control PDU.
type controlStep struct {
	pdu    mcspdu.PDU // nil for one to discard (13.11)
	octets int
}

func (controlStep) readyOrAwait(*Link) bool { return true }

func (s controlStep) take(_ time.Time, l *Link) {
	l.sequences.contents -= s.octets
	hold := l.receipts.track()
	if s.pdu != nil {
		l.answering = true
		l.is.cfg.MCS.Control(l.mcs, s.pdu, hold)
		l.answering = false
	}
	hold.Release()
}
