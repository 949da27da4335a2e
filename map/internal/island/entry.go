package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/credit"
	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/internal/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// A flow ends when it has been idle for flowIdle, or as soon as it is
	// acknowledged if the node is the entry of more than manyFlows.
	flowIdle  = 30 * time.Second
	manyFlows = 4096

	// While some node is on unicast, probes go out at doubling intervals.
	firstProbe = 2 * time.Millisecond
	lastProbe  = time.Second

	// When no node has relied on the group for this long, only probes go to it.
	// That has the effect of A.8.5, but leaves a way back.
	abandonAfter = 2 * time.Second
)

// An entry is the source of a flow at its point of entry (A.3.12).
type entry struct {
	// MCSPDUs wait here until the end of a batch, so that they share packets.
	pdus  [][]byte
	holds []*credit.Hold

	debts    debts
	activeAt time.Time
	active   bool // data has come since activeAt was set
	detached bool

	sender    *reliable.Sender // nil with no group
	heardAt   time.Time        // when some node last relied on the group
	probeAt   time.Time
	probeWait time.Duration // zero while no probes are needed
}

// SendData takes data from MCS, to be sent to every neighbour that MCS names.
func (is *Island) SendData(r *domain.Run) {
	// The flow is that of the PDUs as encoded, which is how its receivers see them.
	framed := r.Framed(is.cfg.Version)
	var header mcspdu.Data
	mcspdu.DecodeDataHeader(is.cfg.Version, framed[x224.HeaderLen:], &header)
	key := wire.FlowOf(&header, r.Priority)
	if key.Channel == 0 {
		return // No one can join it, and MAP cannot name it.
	}
	f := is.entries[key]
	if f == nil {
		f = is.addFlow(key, is.newStreamID(), wire.Position{})
		f.entry = &entry{}
		is.entries[key] = f
	}
	f.reroute(r.From, &header)

	e := f.entry
	if len(e.pdus) == 0 {
		is.unpacked = append(is.unpacked, f)
	}
	for pdu := range x224.TSDUs(framed) {
		e.pdus = append(e.pdus, pdu)
	}
	if n := len(e.holds); n == 0 || e.holds[n-1] != r.Hold {
		e.holds = append(e.holds, r.Hold.Retain())
	}
	e.active = true
	f.touch()
}

func (is *Island) newStreamID() reliable.StreamID {
	for {
		if id := reliable.StreamID(is.cfg.Rand.Uint64()); is.streams[id] == nil {
			return id
		}
	}
}

// pack makes packets of the PDUs that wait at an entry.
func (f *flow) pack() {
	e := f.entry
	if e == nil || len(e.pdus) == 0 {
		return
	}
	frame := f.next.Frame
	framed, packets := f.is.packer.Data(f.key, &frame, e.pdus)
	f.append(framed, packets, frame)
	for _, h := range e.holds {
		e.debts.add(f.next.Packet, h)
	}
	clear(e.pdus)
	clear(e.holds)
	e.pdus, e.holds = e.pdus[:0], e.holds[:0]
}

func (is *Island) packAll() {
	for _, f := range is.unpacked {
		f.pack()
	}
	clear(is.unpacked)
	is.unpacked = is.unpacked[:0]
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

func (f *flow) serveEntry(now time.Time) time.Time {
	is, e := f.is, f.entry
	is.packAll()
	beyond := f.trim()
	e.debts.settle(f.base())
	if e.active {
		e.active, e.activeAt = false, now
	}

	var idleAt time.Time
	if f.log.Len() == 0 {
		idleAt = e.activeAt.Add(flowIdle)
		if e.detached || len(is.entries) > manyFlows || !now.Before(idleAt) {
			f.end(now)
			return time.Time{}
		}
	}
	if e.sender == nil {
		return idleAt
	}
	probeAt := e.probe(now, beyond.Unicast)
	if beyond.Multicast {
		e.heardAt = now
	}
	e.sender.Mute(now.Sub(e.heardAt) >= abandonAfter)
	return Earliest(idleAt, probeAt, f.multicast(now))
}

// probe sends a probe if one is due, and returns when the next will be.
func (e *entry) probe(now time.Time, needed bool) time.Time {
	if !needed {
		e.probeWait = 0
		return time.Time{}
	}
	if e.probeWait == 0 || !now.Before(e.probeAt) {
		e.sender.Probe()
		e.probeWait = min(max(2*e.probeWait, firstProbe), lastProbe)
		e.probeAt = now.Add(e.probeWait)
	}
	return e.probeAt
}

// multicast feeds the log to the sender, and sends what that has due.
func (f *flow) multicast(now time.Time) time.Time {
	s, counters := f.entry.sender, f.is.cfg.Counters
	feed := func() (fed bool) {
		for s.Next() < f.next.Packet && s.Write(f.log.At(int(s.Next()-f.base())).PDU()) {
			fed = true
		}
		return fed
	}
	s.Release(f.base())
	feed()
	for {
		due := s.Poll(now, func(d reliable.Datagram) {
			if d.IsRepair() {
				counters.RepairBytes += uint64(d.Len())
			} else {
				counters.MulticastBytes += uint64(d.Len())
			}
			f.is.cfg.Network.Send(f.group.Address, d)
		})
		if !feed() {
			return due
		}
	}
}
