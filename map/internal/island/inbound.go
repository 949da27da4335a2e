package island

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An inbound is the source of a flow that a neighbour has started here.
type inbound struct {
	link   *Link
	cursor reliable.Seq       // the number of the next packet on the connection
	direct *reliable.Receiver // of unreliable unicast; nil for a reliable flow
	hearing
	tuning

	// Packets gather here, in order, until the end of a batch.
	arrived []wire.Packet // Framed holds the bare PDU as yet
	frames  []mappdu.Frame

	assembler  wire.Assembler
	pdus       [][]byte
	ledger     ledger
	midMessage map[mcspdu.UserID]bool // of an unreliable flow: whose message is intact so far

	ack, acked wire.Ack // as it stands, and as last sent
	ackQueued  bool
}

func (l *Link) start(s wire.Start) error {
	is := l.is
	switch {
	case is.streams[s.Stream] != nil || l.inbound[s.Leg] != nil || l.inboundOf[s.Flow] != nil:
		return fmt.Errorf("started a flow on channel %d that is running", s.Flow.Channel)
	case len(l.inbound) >= is.cfg.MaxFlows:
		return fmt.Errorf("%w: more than %d", ErrTooManyFlows, is.cfg.MaxFlows)
	case s.Size < arbitration.MinPayload || s.Size > is.cfg.Payload:
		return fmt.Errorf("started a flow with packets of %d octets, where %d were arbitrated", s.Size, is.cfg.Payload)
	case s.Flow.Type != mappdu.DataNonuniform && s.Flow.Rising() == l.mcs.Upward():
		return fmt.Errorf("sent uniform or proxy data on channel %d the wrong way", s.Flow.Channel)
	case int(s.Flow.Priority) >= is.cfg.Priorities:
		return fmt.Errorf("started a flow at priority %d, of %d", s.Flow.Priority, is.cfg.Priorities)
	}
	at, holdDown := is.departed.recall(s)
	f := is.addFlow(s.Flow, s.Stream, at, s.Size)
	f.inbound = &inbound{
		link: l, cursor: s.Packet,
		tuning:    tuning{reason: "the channel has no group", holdDown: holdDown},
		assembler: wire.Assembler{Max: is.cfg.MaxMCSPDU},
		ledger:    ledger{taken: at.Packet, wake: f.touch},
		acked:     wire.Ack{Leg: s.Leg, Packet: s.Packet, Paths: wire.Paths{Unicast: true}},
	}
	f.inbound.ack = f.inbound.acked
	if s.Flow.Unreliable {
		f.inbound.midMessage = map[mcspdu.UserID]bool{}
		f.inbound.direct = reliable.NewReceiver(f.streamTo(l.cfg.Terms.Datagrams), at.Packet)
	}
	l.inbound[s.Leg], l.inboundOf[s.Flow] = f, f
	f.relay()
	return nil
}

// expected returns the position after the packets that have gathered.
func (f *flow) expected() wire.Position {
	in := f.inbound
	return wire.Position{Packet: f.next.Packet + reliable.Seq(len(in.arrived)), Frame: f.next.Frame + uint16(len(in.frames))}
}

// unicast takes in a MAPData from the connection, as p and as its octets.
func (f *flow) unicast(now time.Time, p *mappdu.Data, octets []byte) error {
	in := f.inbound
	f.noteFlag(now, p)
	in.cursor++
	if in.cursor <= f.expected().Packet {
		return nil // The group was faster.
	}
	return f.gather(p, octets)
}

// gather takes in the flow's next packet.
func (f *flow) gather(p *mappdu.Data, octets []byte) error {
	in, got := f.inbound, p.Descriptor.Value.Sequence
	if f.key.Unreliable && len(in.frames) == 0 {
		f.next.Frame = got // A hole may have had any number of frames.
	}
	if len(octets) > f.size {
		return fmt.Errorf("channel %d: a packet of %d octets, where %d is the most", f.key.Channel, len(octets), f.size)
	}
	if want := f.expected().Frame; got != want {
		return fmt.Errorf("channel %d: frame %d came in place of %d", f.key.Channel, got, want)
	}
	in.arrived = append(in.arrived, wire.Packet{Framed: octets, Frame: got})
	in.frames = append(in.frames, p.Frames...)
	return nil
}

// read relays and delivers the packets that have come as datagrams. It returns when
// an unreliable flow is to give up on the next that is missing.
func (f *flow) read(now time.Time, r *reliable.Receiver) (time.Time, error) {
	is := f.is
	defer f.advance()
	for {
		due := r.GiveUp(now)
		from := r.Next()
		for octets, ok := r.Read(); ok; octets, ok = r.Read() {
			if len(octets) == 0 && f.key.Unreliable {
				f.hole()
				continue
			}
			key, err := is.decodeData(octets, f.inbound.link)
			if err == nil && key != f.key {
				err = errors.New("it belongs to another flow")
			}
			if err == nil {
				err = f.gather(&is.data, octets)
			}
			if err != nil {
				return due, err
			}
			f.noteFlag(now, &is.data)
		}
		if r.Next() == from || !f.key.Unreliable {
			return due, nil
		}
	}
}

func (is *Island) decodeData(octets []byte, from *Link) (wire.Flow, error) {
	isData, err := mappdu.DecodeData(octets, &is.data)
	switch {
	case err != nil:
		return wire.Flow{}, err
	case !isData || !is.data.Descriptor.Present:
		return wire.Flow{}, errors.New("it is not a flow's MAPData")
	}
	return wire.Identify(&is.data, is.cfg.Version, is.cfg.Priorities, from.mcs.Upward())
}

// relay routes an inbound flow. Rising flows go on hop by hop instead, since any node
// may be their top.
func (f *flow) relay() {
	if is := f.is; !f.key.Rising() {
		is.header = f.key.Header()
		is.route = is.cfg.MCS.Route(is.route[:0], is, f.inbound.link.mcs, &is.header)
		f.follow()
	}
}

// advance relays the packets that have gathered, and hands them to MCS.
func (f *flow) advance() {
	in := f.inbound
	if len(in.arrived) == 0 || in.link.closed {
		return
	}
	f.relay()
	f.stir()
	if next := f.expected(); len(f.outlets) > 0 {
		f.append(frame(in.arrived), in.arrived, next.Frame)
	} else {
		f.log.Drop(f.log.Len())
		f.next = next
	}
	in.eachReceiver(func(r *reliable.Receiver) { r.Skip(f.next.Packet) })
	in.stalls = 0
	f.touch()

	var err error
	if is := f.is; f.key.Proxy() && f.key.Rising() { // They wait to be packed again.
		in.pdus, err = in.assembler.Add(in.pdus[:0], in.frames)
	} else {
		in.pdus, err = in.assembler.AddIn(&is.assembly, in.pdus[:0], in.frames)
	}
	clear(in.arrived)
	clear(in.frames)
	in.arrived, in.frames = in.arrived[:0], in.frames[:0]
	f.deliver()
	if err != nil {
		in.link.fail(fmt.Errorf("channel %d: %w", f.key.Channel, err))
	}
	in.link.touch() // A fence may have waited for this.
}

// frame copies bare packets into one buffer, framed for a connection, and points
// them there. The log then pins no socket's buffer.
func frame(packets []wire.Packet) []byte {
	size := 0
	for _, p := range packets {
		size += x224.HeaderLen + len(p.Framed)
	}
	buf := make([]byte, 0, size)
	for i, p := range packets {
		if len(p.Framed) == 0 {
			continue
		}
		start := len(buf)
		buf = append(x224.AppendHeader(buf, len(p.Framed)), p.Framed...)
		packets[i].Framed = buf[start:]
	}
	return buf
}

// deliver hands the assembled PDUs to MCS, up to the first that is wrong.
func (f *flow) deliver() {
	is, in := f.is, f.inbound
	var wrong []byte
	var err error
	kept, octets := in.pdus[:0], 0
	decoded := slices.Grow(is.pdus[:0], len(in.pdus))[:len(in.pdus)]
	for _, pdu := range in.pdus {
		d := &decoded[len(kept)]
		if err = f.decode(pdu, d, decoded[:len(kept)]); err != nil {
			wrong = pdu
			break
		}
		if (!f.key.Unreliable || in.intact(d)) && (!f.key.Proxy() || f.key.Rising() || !f.seenRising(d)) {
			kept, octets = append(kept, pdu), octets+len(pdu)
		}
	}
	is.pdus = decoded[:len(kept)]
	hold := in.ledger.lend(f.next.Packet, octets)
	if f.key.Proxy() && f.key.Rising() && len(is.pdus) > 0 && is.cfg.MCS.MayProxy(in.link.mcs, &is.pdus[0]) {
		is.passProxy(f, kept, hold).list()
	}
	if len(is.pdus) > 0 {
		is.cfg.MCS.Data(in.link.mcs, is.pdus, hold)
	}
	hold.Release()
	clear(decoded)
	clear(in.pdus)
	if err != nil {
		in.link.Reject(wrong, err)
	}
}

// decode reads into d the PDU that follows some sound ones.
func (f *flow) decode(pdu []byte, d *mcspdu.Data, sound []mcspdu.Data) error {
	cfg := &f.is.cfg
	isData, err := f.is.decoder.Decode(cfg.Version, pdu, d)
	if err != nil {
		return err
	}
	if isData && len(sound) > 0 && d.SameRun(&sound[0]) {
		return nil
	}
	// MCS has routed the flow by its key, so each PDU must bear that out.
	if !isData || !f.key.Holds(d, min(d.Priority, mcspdu.Priority(cfg.Priorities-1))) {
		return fmt.Errorf("the flow on channel %d holds a PDU that is not its own", f.key.Channel)
	}
	return nil
}

func (f *flow) serveInbound(now time.Time) time.Time {
	in := f.inbound
	if in.link.closed {
		return time.Time{} // The flow ends when the link is served.
	}
	due := Earliest(f.tune(now), f.readDirect(now))
	beyond := f.trim()
	in.ack.Packet = min(in.ledger.taken, f.base())
	in.ack.Unicast = beyond.Unicast || in.path != byMulticast
	in.ack.Multicast = beyond.Multicast || in.path == byMulticast || f.forward && f.proven(now)
	in.ack.Bridged = beyond.Bridged
	in.link.acknowledge(f)
	return due
}
