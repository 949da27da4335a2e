package island

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/buffer"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// A flow ends when it has been idle for flowIdle.
	flowIdle = 30 * time.Second
	// A node ends its flows as soon as they are acknowledged while it is the entry of
	// more than MaxFlows/manyFlows. One terminal may have twice that many.
	manyFlows = 16

	// A flow that begins in bulk waits up to openingTime for multicast to be proven,
	// rather than send its first window to each neighbour as well.
	bulkOctets  = 16 << 10
	openingTime = 100 * time.Millisecond
)

// ErrTooManyFlows is wrapped by the cause for ending a connection that passes its limit.
var ErrTooManyFlows = errors.New("too many data flows")

// An entry is the source of a flow at its point of entry (A.3.12).
type entry struct {
	// MCSPDUs wait here until the end of a batch, so that they share packets.
	pdus    [][]byte
	buffers []*buffer.Shared // that they lie in
	holds   []*credit.Hold
	listed  bool // in Island.unpacked

	from     *domain.Link // that began the flow
	slab     wire.Slab
	debts    debts
	activeAt time.Time
	openedAt time.Time
	active   bool // data has come since activeAt was set
	detached bool

	mayProxy, proxied bool
	farewell          farewell // of a rising proxy flow
}

// SendData takes data from MCS, to be sent to every neighbour that MCS names.
func (is *Island) SendData(r *domain.Run) {
	// The flow is that of the PDUs as encoded, which is how its receivers see them.
	framed := r.Framed(is.cfg.Version)
	header := &is.header
	mcspdu.DecodeDataHeader(is.cfg.Version, framed.Bytes[x224.HeaderLen:], header)
	key := wire.FlowOf(header, r.Priority)
	if key.Channel == 0 {
		return // No one can join it, and MAP cannot name it.
	}
	f := is.entry(key)
	e := f.entry
	is.route = is.cfg.MCS.Route(is.route[:0], is, r.From, header)
	e.mayProxy = f.mayProxy()
	always := e.mayProxy && is.cfg.Proxy == ProxyAlways
	if e.from == nil {
		e.from, e.proxied = r.From, always
		is.begun[r.From]++
	}
	if !always || !e.proxied {
		f.follow()
	}
	for pdu := range x224.TSDUs(framed.Bytes) {
		e.pdus = append(e.pdus, pdu)
	}
	e.buffers = append(e.buffers, framed.Retain())
	f.hold(r.Hold)
	f.list()
}

// list notes that PDUs wait at an entry.
func (f *flow) list() {
	if e := f.entry; !e.listed {
		e.listed, f.is.unpacked = true, append(f.is.unpacked, f)
	}
}

// entry returns the flow that enters here under a key, and notes that it is in use.
func (is *Island) entry(key wire.Flow) *flow {
	f := is.entries[key]
	if f == nil {
		f = is.addFlow(key, is.newStreamID(), wire.Position{}, is.packetSize())
		f.entry = &entry{}
		is.entries[key] = f
	}
	f.entry.active = true
	f.touch()
	return f
}

// packetSize follows the interface's MTU, within what was arbitrated.
func (is *Island) packetSize() int { return min(is.cfg.Payload, is.cfg.Network.Payload()) }

func (is *Island) newStreamID() reliable.StreamID {
	for {
		if id := reliable.StreamID(is.cfg.Rand.Uint64()); is.streams[id] == nil {
			return id
		}
	}
}

func (f *flow) hold(h *credit.Hold) {
	if e := f.entry; len(e.holds) == 0 || e.holds[len(e.holds)-1] != h {
		e.holds = append(e.holds, h.Retain())
	}
}

// pack makes packets of the PDUs that wait at an entry.
func (f *flow) pack() {
	e := f.entry
	if e == nil || len(e.pdus) == 0 {
		return
	}
	if e.proxied {
		f.is.passProxy(f, e.pdus, e.holds...).pack()
		for _, h := range e.holds {
			h.Release()
		}
	} else {
		packer, frame := &f.is.packer, f.next.Frame
		packer.Size, packer.Forward, packer.Slab = f.size, f.forward, &e.slab
		framed, packets := packer.Data(f.key, &frame, e.pdus)
		packer.Slab = nil
		f.append(framed, packets, frame)
		for _, h := range e.holds {
			e.debts.add(f.next.Packet, h)
		}
	}
	for _, b := range e.buffers {
		b.Release()
	}
	clear(e.pdus)
	clear(e.buffers)
	clear(e.holds)
	e.pdus, e.buffers, e.holds = e.pdus[:0], e.buffers[:0], e.holds[:0]
}

// packAll packs all PDUs that wait, so that what is sent next follows them.
func (is *Island) packAll() {
	for _, f := range is.unpacked {
		f.pack()
	}
	is.unlist()
}

func (is *Island) unlist() {
	is.unpacked = slices.DeleteFunc(is.unpacked, func(f *flow) bool {
		f.entry.listed = len(f.entry.pdus) > 0
		return !f.entry.listed
	})
}

// retire lets the flows of detached users end as soon as they are acknowledged.
func (is *Island) retire(users []mcspdu.UserID) {
	gone := make(map[mcspdu.UserID]bool, len(users))
	for _, u := range users {
		gone[u] = true
	}
	for _, f := range is.flows {
		if f.entry != nil && !f.entry.detached && gone[f.key.Sender] {
			f.entry.detached = true
			f.touch()
		}
	}
}

// abandoned reports whether the flow has groups, and no one relies on any of them.
func (f *flow) abandoned(now time.Time) bool {
	return len(f.casters) > 0 && !slices.ContainsFunc(f.casters, func(c *caster) bool { return !c.abandoned(now) })
}

func (f *flow) serveEntry(now time.Time) time.Time {
	is, e := f.is, f.entry
	if e.active {
		e.active, e.activeAt = false, now
	}
	if e.openedAt.IsZero() {
		e.openedAt = now
	}
	beyond := f.trim()
	carrier := f
	if rising := is.entries[f.key.ByProxy(f.key.Sender)]; e.proxied && rising != nil {
		carrier = rising
		rising.trim()
	}

	// A change of way waits until all that went the old way is acknowledged, which
	// keeps the order. New PDUs wait with it, unless a control PDU pushes them out.
	proxy := f.wantsProxy(now)
	renew := f.size != is.packetSize() && !f.key.Rising() || f.forward && (beyond.Multicast || beyond.Bridged)
	if carrier.log.Len() == 0 && proxy != e.proxied {
		e.proxied = proxy
		is.cfg.Log.Info("sender changed way", "proxy", proxy, "channel", f.key.Channel, "sender", f.key.Sender)
	}
	if f.log.Len() == 0 && renew {
		f.renew(now)
		return time.Time{}
	}
	opening := f.opening(now, beyond)
	if !renew && proxy == e.proxied && opening.IsZero() && len(e.pdus) > 0 {
		// A.8.5. The flag never clears, so the way back is a new flow.
		f.forward = f.forward || !proxy && f.abandoned(now) && !beyond.Bridged
		f.pack()
		f.trim()
	}
	e.debts.settle(f.base())
	if direct := is.entries[f.key.Plain()]; f.key.Proxy() && direct != nil && len(direct.entry.pdus) > 0 {
		direct.touch() // It may be waiting for this flow to drain.
	}
	return Earliest(opening, f.expireEntry(now, carrier))
}

// opening returns until when a new flow's PDUs wait for multicast, or the zero time.
func (f *flow) opening(now time.Time, beyond wire.Paths) time.Time {
	e := f.entry
	until := e.openedAt.Add(openingTime)
	if !now.Before(until) || e.proxied || f.key.Rising() || len(f.casters) > 0 && !beyond.Unicast {
		return time.Time{}
	}
	octets := 0
	for _, pdu := range e.pdus {
		octets += len(pdu)
	}
	if octets < bulkOctets || len(f.casters) == 0 && !f.is.cfg.MCS.MayHaveGroup(f.key.Channel) {
		return time.Time{}
	}
	return until
}

// expireEntry ends a flow that has nothing more to do, or returns when it may.
func (f *flow) expireEntry(now time.Time, carrier *flow) time.Time {
	is, e := f.is, f.entry
	many := is.cfg.MaxFlows / manyFlows
	if from := e.from; from != nil && is.begun[from] > 2*many && !from.Upward() && is.byMCS[from] == nil {
		is.cfg.MCS.Disconnect(from, mcspdu.ReasonProviderInitiated, fmt.Errorf("%w: more than %d", ErrTooManyFlows, 2*many))
	}
	if f.log.Len() > 0 || len(e.pdus) > 0 {
		return time.Time{}
	}
	if carrier.log.Len() > 0 {
		return now.Add(flowIdle) // A new flow could overtake the proxy.
	}
	idleAt := e.activeAt.Add(flowIdle)
	if e.detached || len(is.entries) > many || !now.Before(idleAt) {
		f.end(now)
	}
	return idleAt
}

// renew replaces an acknowledged flow by a new one with the same outlets.
func (f *flow) renew(now time.Time) {
	is, e := f.is, f.entry
	e.debts.settle(f.next.Packet)
	var links []*Link
	for _, o := range f.outlets {
		links = append(links, o.link)
	}
	f.entry = &entry{}
	f.end(now)

	next := is.entry(f.key)
	next.entry = e
	for _, l := range links {
		next.addOutlet(l)
	}
	if e.listed {
		is.unpacked[slices.Index(is.unpacked, f)] = next
	}
}
