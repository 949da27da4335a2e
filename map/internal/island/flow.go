package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/internal/ring"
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
	group  *group // nil while it has none

	entry   *entry
	inbound *inbound
	outlets []*outlet

	next wire.Position
	log  ring.Queue[wire.Packet] // the packets before next that some outlet may ask for

	markAt time.Time    // of the next look for outlets that lag
	marked reliable.Seq // how far the flow had come at the last

	touched bool
	ended   bool
	due     time.Time
}

func (is *Island) addFlow(key wire.Flow, stream reliable.StreamID, at wire.Position) *flow {
	f := &flow{is: is, key: key, stream: stream, next: at, marked: at.Packet}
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
		f.due = f.is.wakeAt(Earliest(due, f.mark(now)))
	}
}

// base returns the number of the oldest packet in the log.
func (f *flow) base() reliable.Seq { return f.next.Packet - reliable.Seq(f.log.Len()) }

// position returns the position before packet n, which is in the log or next.
func (f *flow) position(n reliable.Seq) wire.Position {
	if n >= f.next.Packet {
		return f.next
	}
	return wire.Position{Packet: n, Frame: f.log.At(int(n - f.base())).Frame}
}

// trim forgets the packets that all outlets have acknowledged, and sums up how
// the nodes beyond them receive the flow.
func (f *flow) trim() (beyond wire.Paths) {
	acked := f.next.Packet
	for _, o := range f.outlets {
		acked = min(acked, o.acked)
		beyond.Unicast = beyond.Unicast || o.unicast || o.beyond.Unicast
		beyond.Multicast = beyond.Multicast || !o.unicast || o.beyond.Multicast
	}
	f.log.Drop(int(acked - f.base()))
	return beyond
}

// reroute makes the outlets match the links that MCS names for the flow's next
// packets. Packets that wait to be packed belong to the old outlets.
func (f *flow) reroute(from *domain.Link, header *mcspdu.Data) {
	is := f.is
	is.route = is.cfg.MCS.Route(is.route[:0], is, from, header)
	is.routing++
	for _, l := range is.route {
		is.byMCS[l].routed = is.routing
	}
	for i := len(f.outlets) - 1; i >= 0; i-- {
		if o := f.outlets[i]; o.link.routed != is.routing {
			f.pack()
			o.end()
		}
	}
	if len(f.outlets) == len(is.route) {
		return
	}
	f.pack()
	for _, l := range is.route {
		if link := is.byMCS[l]; !link.carries(f) {
			f.addOutlet(link)
		}
	}
}

// append adds packets, which lie back to back in framed, and after which the next
// frame has the given number.
func (f *flow) append(framed []byte, packets []wire.Packet, frame uint16) {
	first := f.next.Packet
	for _, p := range packets {
		f.log.Push(p)
	}
	f.next = wire.Position{Packet: first + reliable.Seq(len(packets)), Frame: frame}
	for _, o := range f.outlets {
		switch {
		case !o.unicast:
			f.is.cfg.Counters.SavedBytes += uint64(len(framed))
		case o.resume <= first:
			o.link.send(lane(f.key.Priority), framed)
		default:
			o.replay(o.resume)
		}
	}
	f.touch()
}

// end releases the flow. Its neighbours still get all of it that has come here.
func (f *flow) end(now time.Time) {
	f.pack()
	for len(f.outlets) > 0 {
		f.outlets[len(f.outlets)-1].finish()
	}
	f.setGroup(now, nil)
	is := f.is
	f.ended = true
	is.flows.remove(f)
	delete(is.streams, f.stream)
	if f.entry != nil {
		f.entry.debts.forgive()
		delete(is.entries, f.key)
		return
	}
	delete(f.inbound.link.inbound, f.inbound.ack.Leg)
	delete(f.inbound.link.inboundOf, f.key)
	is.departed.add(now, f.stream, f.next)
	f.inbound.link.touch() // A fence may have waited for it.
}

// departedLife outlasts any lag between two nodes of a flow.
const departedLife = 30 * time.Second

// departed remembers how far recent flows came. Multicast can put a node ahead of
// its neighbour, so a flow that is left and joined again may start at packets
// that were delivered the first time.
type departed struct {
	at    map[reliable.StreamID]departure
	order ring.Queue[departure]
}

type departure struct {
	stream reliable.StreamID
	next   wire.Position
	until  time.Time
}

func (d *departed) add(now time.Time, stream reliable.StreamID, next wire.Position) {
	if d.at == nil {
		d.at = map[reliable.StreamID]departure{}
	}
	d.at[stream] = departure{stream, next, now.Add(departedLife)}
	d.order.Push(d.at[stream])
}

func (d *departed) expire(now time.Time) {
	for d.order.Len() > 0 && !now.Before(d.order.At(0).until) {
		if old := d.order.Pop(); d.at[old.stream].until.Equal(old.until) {
			delete(d.at, old.stream)
		}
	}
}
