package wire

import (
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// MaxPDU is the limit that A.7.1 puts on a MAPPDU.
const MaxPDU = 16384

// maxFrames keeps the count of frames in one octet.
const maxFrames = 127

// Framed returns one of our own PDUs as it goes on a connection.
func Framed(p mappdu.PDU) []byte {
	b, err := mappdu.Append(nil, p)
	if err != nil {
		panic(fmt.Sprintf("wire: made an invalid %s: %v", p.Name(), err))
	}
	return x224.AppendTSDU(nil, b, x224.DefaultTPDUSize)
}

// A Packet is one MAPData.
type Packet struct {
	// Framed is as it goes on a connection. It is empty for a lost packet of an
	// unreliable flow.
	Framed []byte
	// Frame is the number of its first frame.
	Frame uint16
}

// PDU returns the MAPData alone, as it goes in a datagram.
func (p Packet) PDU() []byte { return p.Framed[min(len(p.Framed), x224.HeaderLen):] }

// A Packer concatenates and segments MCSPDUs into MAPData PDUs (A.9.7).
type Packer struct {
	// Size is the arbitrated payload size.
	Size int
	// Exact fills each packet to the octet, even if that takes one more frame. The kernel's
	// offloads take only runs of datagrams of one size.
	Exact bool
	// Reference, unless zero, is the domain reference id for unreliable flows (A.9.7.1).
	Reference uint16

	data    mappdu.Data
	packets []Packet
	framed  []byte
	header  int     // of a packet with its flow's identifier, and no barrier
	room    int     // left in the packet that is being filled
	barrier Barrier // that it names
}

// A Load is MCSPDUs of one flow, and how to pack them.
type Load struct {
	Flow Flow
	PDUs [][]byte
	// Frame is the number of the first frame.
	Frame uint16
	// Forward sets the unicast forward flag (A.8.5).
	Forward bool
	// Barrier is named by the first packet, or by each packet of an unreliable flow.
	Barrier Barrier
	// Slab, if not nil, is where a small load is put.
	Slab *Slab
}

// Control packs MCS control PDUs, and returns them framed for a connection.
func (p *Packer) Control(pdus ...[]byte) []byte {
	p.data.Descriptor = asn.Optional[mappdu.Descriptor]{}
	return p.pack(&Load{PDUs: pdus})
}

// Data packs a load. The packets lie back to back in framed, and the slice that lists them
// is good until the next call. The frame after them has the number next.
func (p *Packer) Data(l Load) (framed []byte, packets []Packet, next uint16) {
	p.data.Descriptor = asn.Some(mappdu.Descriptor{UnicastForward: l.Forward, Sequence: l.Frame, Flow: asn.Some(l.Flow.ID())})
	if l.Flow.Unreliable && p.Reference != 0 {
		p.data.Descriptor.Value.DomainReferenceID = asn.Some(p.Reference)
	}
	framed = p.pack(&l)
	return framed, p.packets, p.data.Descriptor.Value.Sequence
}

func (p *Packer) pack(l *Load) []byte {
	clear(p.packets)
	p.packets = p.packets[:0]
	p.header = mappdu.DataLen(&p.data)

	// A packet that begins with an MCS header needs no flow identifier, except for proxy
	// data, which that header does not tell from plain data.
	id := &p.data.Descriptor.Value.Flow
	compress := p.data.Descriptor.Present && !l.Flow.Proxy()
	id.Present = false
	saving := p.header - mappdu.DataLen(&p.data)

	p.barrier = l.Barrier
	p.framed = l.Slab.take(p.bound(l))
	p.begin()
	for i, pdu := range l.PDUs {
		for first := true; len(pdu) > 0; first = false {
			if p.room < mappdu.FrameLen(1) || len(p.data.Frames) == maxFrames {
				p.flush(l)
			}
			if compress && first && len(p.data.Frames) == 0 {
				id.Present = false
				p.room += saving
			}
			n := p.segmentLen(len(pdu), i == len(l.PDUs)-1)
			p.data.Frames = append(p.data.Frames, mappdu.Frame{First: first, Last: n == len(pdu), UserData: pdu[:n]})
			p.room -= mappdu.FrameLen(n)
			pdu = pdu[n:]
		}
	}
	if len(p.data.Frames) > 0 {
		p.flush(l)
	}
	framed := p.framed
	p.framed = nil
	return framed
}

// begin starts an empty packet.
func (p *Packer) begin() {
	p.data.Descriptor.Value.Flow.Present = true
	p.room = p.Size - p.header
	if p.barrier != NoBarrier {
		p.room -= barrierTag.Len()
	}
}

// segmentLen returns how much of the rest of a PDU goes into the packet.
func (p *Packer) segmentLen(rest int, lastPDU bool) int {
	n := min(rest, p.room)
	for mappdu.FrameLen(n) > p.room {
		n--
	}
	if !p.Exact || (lastPDU && n == rest) {
		return n
	}
	// Too little room for a frame cannot be filled, so leave enough for this one's end.
	lack := mappdu.FrameLen(1) - (p.room - mappdu.FrameLen(n))
	if 0 < lack && lack < min(n, mappdu.FrameLen(1)) {
		n -= lack
	}
	return n
}

// flush ends the packet, and begins the next.
func (p *Packer) flush(l *Load) {
	start := len(p.framed)
	p.framed = x224.AppendHeader(p.framed, p.Size-p.room)
	if p.barrier == NoBarrier {
		p.framed = mappdu.AppendData(p.framed, &p.data)
	} else {
		var number [8]byte
		be.PutUint64(number[:], uint64(p.barrier.Packet()))
		p.framed = barrierTag.AppendData(p.framed, &p.data, number[:])
	}
	number := &p.data.Descriptor.Value.Sequence
	p.packets = append(p.packets, Packet{Framed: p.framed[start:], Frame: *number})
	*number += uint16(len(p.data.Frames))
	clear(p.data.Frames)
	p.data.Frames = p.data.Frames[:0]
	if !l.Flow.Unreliable {
		p.barrier = NoBarrier
	}
	p.begin()
}

// bound returns a little more than the octets that pack will make.
func (p *Packer) bound(l *Load) int {
	const frameHeader = 3
	header := p.header
	total := 0
	if l.Barrier != NoBarrier && l.Flow.Unreliable {
		header += barrierTag.Len()
	} else if l.Barrier != NoBarrier {
		total += barrierTag.Len()
	}
	for _, pdu := range l.PDUs {
		total += len(pdu) + frameHeader
	}
	packets := total/(p.Size-header-3*frameHeader) + len(l.PDUs)/maxFrames + 1
	return total + packets*(x224.HeaderLen+header+2*frameHeader)
}
