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
	// Forward sets the unicast forward flag (A.8.5).
	Forward bool
	// Reference, unless zero, is the domain reference id for unreliable flows (A.9.7.1).
	Reference uint16

	// Slab, if not nil, is where small batches are put. It is replaced as it fills.
	Slab *Slab

	data    mappdu.Data
	packets []Packet
}

// Control packs MCS control PDUs, and returns them framed for a connection.
func (p *Packer) Control(pdus ...[]byte) []byte {
	p.data.Descriptor = asn.Optional[mappdu.Descriptor]{}
	return p.pack(pdus, false)
}

// Data packs a flow's PDUs, numbering the frames from *frame on. The packets lie
// back to back in framed. The slice that lists them is good until the next call.
func (p *Packer) Data(f Flow, frame *uint16, pdus [][]byte) (framed []byte, packets []Packet) {
	p.data.Descriptor = asn.Some(mappdu.Descriptor{UnicastForward: p.Forward, Sequence: *frame, Flow: asn.Some(f.ID())})
	if f.Unreliable && p.Reference != 0 {
		p.data.Descriptor.Value.DomainReferenceID = asn.Some(p.Reference)
	}
	framed = p.pack(pdus, !f.Proxy())
	*frame = p.data.Descriptor.Value.Sequence
	return framed, p.packets
}

// pack leaves the flow's identifier out of a packet that begins with an MCS header,
// if compress says that the header tells it all.
func (p *Packer) pack(pdus [][]byte, compress bool) []byte {
	clear(p.packets)
	p.packets, p.data.Frames = p.packets[:0], p.data.Frames[:0]
	header := mappdu.DataLen(&p.data)
	buf := p.Slab.take(p.bound(header, pdus))

	id := &p.data.Descriptor.Value.Flow
	id.Present = false
	saving := header - mappdu.DataLen(&p.data)
	id.Present = true

	room := p.Size - header
	flush := func() {
		start, number := len(buf), &p.data.Descriptor.Value.Sequence
		buf = mappdu.AppendData(x224.AppendHeader(buf, p.Size-room), &p.data)
		p.packets = append(p.packets, Packet{Framed: buf[start:], Frame: *number})
		*number += uint16(len(p.data.Frames))
		clear(p.data.Frames)
		p.data.Frames, room = p.data.Frames[:0], p.Size-header
		id.Present = true
	}
	for i, pdu := range pdus {
		for first := true; len(pdu) > 0; first = false {
			if room < mappdu.FrameLen(1) || len(p.data.Frames) == maxFrames {
				flush()
			}
			if compress && first && len(p.data.Frames) == 0 {
				id.Present, room = false, room+saving
			}
			n := min(len(pdu), room)
			for mappdu.FrameLen(n) > room {
				n--
			}
			// Too little room for a frame cannot be filled, so leave enough for this one's end.
			lack, last := mappdu.FrameLen(1)-(room-mappdu.FrameLen(n)), i == len(pdus)-1 && n == len(pdu)
			if p.Exact && !last && 0 < lack && lack < min(n, mappdu.FrameLen(1)) {
				n -= lack
			}
			p.data.Frames = append(p.data.Frames, mappdu.Frame{First: first, Last: n == len(pdu), UserData: pdu[:n]})
			room -= mappdu.FrameLen(n)
			pdu = pdu[n:]
		}
	}
	if len(p.data.Frames) > 0 {
		flush()
	}
	return buf
}

// bound returns a little more than the octets that pack will make.
func (p *Packer) bound(header int, pdus [][]byte) int {
	const frameHeader = 3
	total := 0
	for _, pdu := range pdus {
		total += len(pdu) + frameHeader
	}
	packets := total/(p.Size-header-3*frameHeader) + len(pdus)/maxFrames + 1
	return total + packets*(x224.HeaderLen+header+2*frameHeader)
}
