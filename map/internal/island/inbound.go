package island

import (
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/internal/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An inbound is the source of a flow that a neighbour has started here.
type inbound struct {
	link     *Link
	cursor   reliable.Seq       // the number of the next packet on the connection
	receiver *reliable.Receiver // nil with no group
	tuning

	// Packets gather here, in order, until the end of a batch.
	arrived []wire.Packet // Framed holds the bare PDU as yet
	frames  []mappdu.Frame

	assembler wire.Assembler
	pdus      [][]byte
	ledger    ledger

	ack, acked wire.Ack // as it stands, and as last sent
	ackQueued  bool
}

func (l *Link) start(s wire.Start) error {
	is := l.is
	switch {
	case is.streams[s.Stream] != nil || l.inbound[s.Leg] != nil || l.inboundOf[s.Flow] != nil:
		return fmt.Errorf("started a flow on channel %d that is running", s.Flow.Channel)
	case s.Flow.Uniform && s.Flow.Rising() == l.mcs.Upward():
		return fmt.Errorf("sent uniform data on channel %d the wrong way", s.Flow.Channel)
	case int(s.Flow.Priority) >= is.cfg.Priorities:
		return fmt.Errorf("started a flow at priority %d, of %d", s.Flow.Priority, is.cfg.Priorities)
	}
	at := s.Position
	if d, ok := is.departed.at[s.Stream]; ok && d.next.Packet > at.Packet {
		at = d.next
	}
	f := is.addFlow(s.Flow, s.Stream, at)
	f.inbound = &inbound{
		link: l, cursor: s.Packet,
		tuning:    tuning{reason: "no group"},
		assembler: wire.Assembler{Max: is.cfg.MaxMCSPDU},
		ledger:    ledger{taken: at.Packet},
		acked:     wire.Ack{Leg: s.Leg, Packet: s.Packet, Paths: wire.Paths{Unicast: true}},
	}
	f.inbound.ack = f.inbound.acked
	l.inbound[s.Leg], l.inboundOf[s.Flow] = f, f
	return nil
}

// expected returns the position after the packets that have gathered.
func (f *flow) expected() wire.Position {
	in := f.inbound
	return wire.Position{Packet: f.next.Packet + reliable.Seq(len(in.arrived)), Frame: f.next.Frame + uint16(len(in.frames))}
}

// unicast takes in a MAPData from the connection, as p and as its octets.
func (f *flow) unicast(p *mappdu.Data, octets []byte) error {
	in := f.inbound
	in.cursor++
	if in.cursor <= f.expected().Packet {
		return nil // The group was faster.
	}
	return f.gather(p, octets)
}

// gather takes in the flow's next packet.
func (f *flow) gather(p *mappdu.Data, octets []byte) error {
	in, want := f.inbound, f.expected().Frame
	if got := p.Descriptor.Value.Sequence; got != want {
		return fmt.Errorf("channel %d: frame %d came in place of %d", f.key.Channel, got, want)
	}
	in.arrived = append(in.arrived, wire.Packet{Framed: octets, Frame: want})
	in.frames = append(in.frames, p.Frames...)
	return nil
}

// readGroup gathers the packets that have come by multicast.
func (f *flow) readGroup() error {
	is, r := f.is, f.inbound.receiver
	for {
		octets, ok := r.Read()
		if !ok {
			return nil
		}
		key, err := is.decodeData(octets)
		if err == nil && key != f.key {
			err = errors.New("it belongs to another flow")
		}
		if err == nil {
			err = f.gather(&is.data, octets)
		}
		if err != nil {
			return err
		}
	}
}

func (is *Island) decodeData(octets []byte) (wire.Flow, error) {
	isData, err := mappdu.DecodeData(octets, &is.data)
	switch {
	case err != nil:
		return wire.Flow{}, err
	case !isData || !is.data.Descriptor.Present:
		return wire.Flow{}, errors.New("it is not a flow's MAPData")
	}
	return wire.Identify(&is.data, is.cfg.Version, is.cfg.Priorities)
}

// advance relays the packets that have gathered, and hands them to MCS.
func (f *flow) advance() {
	in := f.inbound
	if len(in.arrived) == 0 {
		return
	}
	if !f.key.Rising() { // MCS passes those on, since any node may be the top.
		header := f.key.Header()
		f.reroute(in.link.mcs, &header)
	}
	if next := f.expected(); len(f.outlets) > 0 {
		f.append(frame(in.arrived), in.arrived, next.Frame)
	} else {
		f.log.Drop(f.log.Len())
		f.next = next
	}
	if in.receiver != nil {
		in.receiver.Skip(f.next.Packet)
	}
	in.stalls = 0
	f.touch()

	var err error
	in.pdus, err = in.assembler.Add(in.pdus[:0], in.frames)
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
	is.pdus = is.pdus[:0]
	for _, pdu := range in.pdus {
		is.pdus = append(is.pdus, mcspdu.Data{})
		if err = f.decode(pdu, &is.pdus[len(is.pdus)-1]); err != nil {
			wrong, is.pdus = pdu, is.pdus[:len(is.pdus)-1]
			break
		}
	}
	hold := in.ledger.lend(f.next.Packet, f.touch)
	if len(is.pdus) > 0 {
		is.cfg.MCS.Data(in.link.mcs, is.pdus, hold)
	}
	hold.Release()
	clear(is.pdus)
	clear(in.pdus)
	if err != nil {
		in.link.Reject(wrong, err)
	}
}

func (f *flow) decode(pdu []byte, d *mcspdu.Data) error {
	cfg := &f.is.cfg
	isData, err := mcspdu.DecodeData(cfg.Version, pdu, d)
	if err != nil {
		return err
	}
	// MCS has routed the flow by its key, so each PDU must bear that out.
	if !isData || wire.FlowOf(d, min(d.Priority, mcspdu.Priority(cfg.Priorities-1))) != f.key {
		return fmt.Errorf("the flow on channel %d holds a PDU that is not its own", f.key.Channel)
	}
	return nil
}

func (f *flow) serveInbound(now time.Time) time.Time {
	in := f.inbound
	if in.link.closed {
		return time.Time{} // The flow ends when the link is served.
	}
	due := f.tune(now)
	beyond := f.trim()
	in.ack.Packet = min(in.ledger.taken, f.base())
	in.ack.Unicast = beyond.Unicast || in.path != byMulticast
	in.ack.Multicast = beyond.Multicast || in.path == byMulticast
	in.link.acknowledge(f)
	return due
}
