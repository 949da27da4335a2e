package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// A flow is one data flow (A.3.1) at this node. Exactly one of entry and in is set.
type flow struct {
	setIndex
	is     *Island
	key    wire.Flow
	stream reliable.StreamID
	size   int // of a full packet

	ofSender, ofChannel indexedFlow

	entry   *pointOfEntry
	in      *inLeg
	outLegs []*outLeg
	senders multicastSenders
	log     packetLog
	// nextStamp is the one expected of the first MCSPDU that begins after the log.
	nextStamp mcspdu.Stamp

	// These outlast the flow: see settle.go.
	unsettled []*outLeg
	unacked   unackedHolds // at a point of entry

	bound   bool // the groups match the links
	quiet   bool // no packet has come since its group was removed
	forward bool // the unicast forward flag is set (A.8.5)
	byProxy bool // its point of entry is a proxy for the sender's own node

	permitted wire.Barrier // the last that has had its permit
	witnessed reliable.Seq // others may know of the packets before this: see fence.go
	waiters   []*Link      // whose steps wait for the flow to go on

	ages    ages // of an unreliable flow
	density density
	lagAt   time.Time // of the next look for outLegs that lag
	touched bool
	ended   bool
	due     time.Time
}

func (is *Island) addFlow(key wire.Flow, stream reliable.StreamID, at wire.Position, size int) *flow {
	f := &flow{is: is, key: key, stream: stream, log: packetLog{next: at}, size: size}
	is.flows.add(f)
	f.ofSender.flow = f
	f.ofChannel.flow = f
	is.bySender.add(key.Sender, &f.ofSender)
	is.byChannel.add(key.Channel, &f.ofChannel)
	is.streams[stream] = f
	f.touch()
	return f
}

// touch has the flow served at the next Poll.
func (f *flow) touch() {
	if !f.touched {
		f.touched = true
		f.is.touched = append(f.is.touched, f)
	}
}

func (f *flow) serve(now time.Time) {
	if f.ended {
		f.serveEnded()
		return
	}
	f.is.bind(now, f)
	due := f.age(now)
	if f.entry != nil {
		due = deadline.Earliest(due, f.entry.serve(now))
	} else {
		due = deadline.Earliest(due, f.in.serve(now))
	}
	if f.ended {
		return
	}
	due = deadline.Earliest(due, f.senders.serve(now), f.tellLagging(now), f.age(now))
	if f.key.Unreliable {
		for _, o := range f.outLegs {
			due = deadline.Earliest(due, o.probeDirect(now))
		}
	}
	f.due = f.is.wakeAt(due)
}

// serveEnded passes on the news of what has been taken since the flow's end.
func (f *flow) serveEnded() {
	if f.in != nil {
		f.in.acknowledgeClosed()
	} else {
		f.releaseHolds()
	}
}

// streamTo returns the settings for the flow's datagrams in a group.
func (f *flow) streamTo(g wire.Group) reliable.Config {
	return reliable.Config{
		Group: g.ID, Stream: f.stream, Size: f.size, Unreliable: f.key.Unreliable,
		Buffer: f.is.cfg.Network.Buffer(g), RepairShare: f.is.cfg.RepairShare,
	}
}

// trim forgets the packets that no outLeg needs. It sums up how the
// nodes beyond them receive the flow: for each multicast sender, and as the result for
// those that listen to the same sender as this node, which at a point of entry is all.
func (f *flow) trim() (beyond wire.Paths) {
	for _, s := range f.senders {
		s.beyond = wire.Paths{}
	}
	for _, o := range f.outLegs {
		if o.sender != nil {
			o.addPaths(&o.sender.beyond)
		}
		bridge := o.sender != nil && f.entry == nil
		if !bridge && o.link.groupFor(f.key) != nil {
			o.addPaths(&beyond)
		}
		beyond.Bridged = beyond.Bridged || bridge || o.beyond.Bridged
	}
	f.log.dropBefore(f.needed())
	return beyond
}

// follows reports whether the outLegs match a route.
func (f *flow) follows(route []*domain.Link) bool {
	if len(f.outLegs) != len(route) {
		return false
	}
	for _, l := range route {
		if !f.is.byMCS[l].carries(f) {
			return false
		}
	}
	return true
}

// follow makes the outLegs match the route that MCS has named for the next packets.
func (f *flow) follow(route []*domain.Link) {
	is := f.is
	is.routing++
	for _, l := range route {
		is.byMCS[l].routed = is.routing
	}
	for i := len(f.outLegs) - 1; i >= 0; i-- {
		if o := f.outLegs[i]; o.link.routed != is.routing {
			o.leaveRoute()
		}
	}
	for _, l := range route {
		if link := is.byMCS[l]; !link.carries(f) {
			link.addOutLeg(f)
		}
	}
}

// append adds packets, which lie back to back in framed, and sends them on.
func (f *flow) append(framed []byte, packets []wire.Packet, nextFrame uint16) {
	first := f.log.next.Packet
	f.log.add(packets, nextFrame)
	for _, o := range f.outLegs {
		o.carry(first, framed)
	}
}

// advanced does what is due once the flow has gone on by some PDUs.
func (f *flow) advanced(pdus [][]byte) {
	f.density.add(pdus)
	if f.quiet { // Traffic earns it a new group.
		f.quiet = false
		f.rebind()
	}
	f.wakeWaiters()
	f.touch()
}

func (f *flow) wakeWaiters() {
	for _, l := range f.waiters {
		l.touch()
	}
	f.waiters = nil
}

// rebind has the flow look at its groups again.
func (f *flow) rebind() {
	f.bound = false
	f.touch()
}

// leave ends the flow's use of g.
func (f *flow) leave(now time.Time, g *group) {
	if f.in != nil && f.in.group == g {
		f.in.listen(now, nil)
	}
	f.senders.stop(now, func(s *multicastSender) bool { return s.group == g })
}

// finishLegs ends the outLegs. The neighbours still get all that has been delivered here.
func (f *flow) finishLegs() {
	for len(f.outLegs) > 0 {
		f.outLegs[len(f.outLegs)-1].finish()
	}
}

// end releases what the flow holds, but for its point of entry or inLeg.
func (f *flow) end(now time.Time) {
	f.finishLegs()
	f.ended = true
	f.senders.stop(now, func(*multicastSender) bool { return true })
	f.log = packetLog{next: f.log.next}
	f.serveEnded()
	f.wakeWaiters()
	is := f.is
	is.flows.remove(f)
	is.bySender.remove(f.key.Sender, &f.ofSender)
	is.byChannel.remove(f.key.Channel, &f.ofChannel)
	if is.streams[f.stream] == f {
		delete(is.streams, f.stream)
	}
}
