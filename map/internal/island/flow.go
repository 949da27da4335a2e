package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// A flow is one data flow (A.3.1) at this node. Exactly one of entry and inbound
// is set.
type flow struct {
	seat
	is     *Island
	key    wire.Flow
	stream reliable.StreamID
	size   int // of a full packet

	entry   *entry
	inbound *inbound
	outlets []*outlet
	casters []*caster
	bound   bool // the groups match the links
	quiet   bool // no packet has come since its group was removed
	forward bool // the unicast forward flag is set (A.8.5)

	next wire.Position
	log  ring.Queue[wire.Packet] // the packets before next that some outlet may ask for

	markAt time.Time // of the next look for outlets that lag

	touched bool
	ended   bool
	due     time.Time
}

func (is *Island) addFlow(key wire.Flow, stream reliable.StreamID, at wire.Position, size int) *flow {
	f := &flow{is: is, key: key, stream: stream, next: at, size: size}
	is.flows.add(f)
	is.streams[stream] = f
	f.touch()
	return f
}

func (f *flow) touch() {
	if !f.touched {
		f.touched = true
		f.is.touched = append(f.is.touched, f)
	}
}

func (f *flow) serve(now time.Time) {
	if f.ended {
		return
	}
	f.bind(now)
	var due time.Time
	if f.entry != nil {
		due = f.serveEntry(now)
	} else {
		due = f.serveInbound(now)
	}
	if !f.ended {
		f.due = f.is.wakeAt(Earliest(due, f.cast(now), f.mark(now), f.probeDirect(now)))
	}
}

// base returns the number of the oldest packet in the log.
func (f *flow) base() reliable.Seq { return f.next.Packet - reliable.Seq(f.log.Len()) }

// position returns the position before packet n, which is in the log or next.
func (f *flow) position(n reliable.Seq) wire.Position {
	if n >= f.next.Packet {
		return f.next
	}
	return wire.Position{Packet: n, Frame: f.packet(n).Frame}
}

// packet returns packet n, which is in the log.
func (f *flow) packet(n reliable.Seq) *wire.Packet { return f.log.At(int(n - f.base())) }

// trim forgets the packets that all outlets have acknowledged. It sums up how the
// nodes beyond them receive the flow: for each caster, and as the result for those
// that listen to the same sender as this node, which at an entry is all.
func (f *flow) trim() (beyond wire.Paths) {
	for _, c := range f.casters {
		c.beyond = wire.Paths{}
	}
	acked := f.next.Packet
	for _, o := range f.outlets {
		acked = min(acked, o.acked)
		add := func(p *wire.Paths) {
			p.Unicast = p.Unicast || o.unicast || o.beyond.Unicast
			p.Multicast = p.Multicast || !o.unicast || o.beyond.Multicast
		}
		if o.caster != nil {
			add(&o.caster.beyond)
		}
		bridge := o.caster != nil && f.entry == nil
		if !bridge && o.link.groups[f.key.Metachannel] != nil {
			add(&beyond)
		}
		beyond.Bridged = beyond.Bridged || bridge || o.beyond.Bridged
	}
	f.log.Drop(int(acked - f.base()))
	return beyond
}

// follow makes the outlets match the island's last route, which MCS has named for
// the flow's next packets. PDUs that wait to be packed belong to the old outlets.
func (f *flow) follow() {
	is := f.is
	same := len(f.outlets) == len(is.route)
	for _, l := range is.route {
		same = same && is.byMCS[l].carries(f)
	}
	if same {
		return
	}
	f.pack()
	is.routing++
	for _, l := range is.route {
		is.byMCS[l].routed = is.routing
	}
	for i := len(f.outlets) - 1; i >= 0; i-- {
		if o := f.outlets[i]; o.link.routed != is.routing {
			o.end()
		}
	}
	for _, l := range is.route {
		if link := is.byMCS[l]; !link.carries(f) {
			f.addOutlet(link)
		}
	}
}

// append adds packets, which lie back to back in framed, and after which the next
// frame has the given number.
func (f *flow) append(framed []byte, packets []wire.Packet, frame uint16) {
	f.stir()
	first := f.next.Packet
	for _, p := range packets {
		f.log.Push(p)
	}
	f.next = wire.Position{Packet: first + reliable.Seq(len(packets)), Frame: frame}
	for _, o := range f.outlets {
		o.carry(first, framed)
	}
	f.touch()
}

// end releases the flow. Its neighbours still get all of it that has come here.
func (f *flow) end(now time.Time) {
	f.pack()
	for len(f.outlets) > 0 {
		f.outlets[len(f.outlets)-1].finish()
	}
	is := f.is
	f.ended = true
	f.leave(now, nil)
	is.flows.remove(f)
	delete(is.streams, f.stream)
	if f.entry != nil {
		f.entry.debts.forgive()
		delete(is.entries, f.key)
		if from := f.entry.from; from != nil {
			if is.begun[from]--; is.begun[from] == 0 {
				delete(is.begun, from)
			}
		}
		return
	}
	delete(f.inbound.link.inbound, f.inbound.ack.Leg)
	delete(f.inbound.link.inboundOf, f.key)
	is.departed.add(now, f)
	f.inbound.link.touch() // A fence may have waited for it.
}
