package wire

import (
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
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

	data     mappdu.Data
	packets  []Packet
	framed   []byte
	header   int     // of a packet with its flow's identifier, and no barrier
	room     int     // left in the packet that is being filled
	barrier  Barrier // that it names
	listing  bool    // it has a list of jumps
	jumps    jumpList
	nextJump int // the index of the first PDU that has yet to begin and makes a jump
}

// A Load is MCSPDUs of one flow, and how to pack them.
type Load struct {
	Flow Flow
	PDUs [][]byte
	// Stamps has the stamp of each PDU, or is empty. NextStamp is the one expected of the first.
	Stamps    []mcspdu.Stamp
	NextStamp mcspdu.Stamp
	// Frame is the number of the first frame.
	Frame uint16
	// Forward sets the unicast forward flag (A.8.5).
	Forward bool
	// Barrier is named by the first packet, or by each packet of an unreliable flow.
	Barrier Barrier
	// Slab, if not nil, is where a small load is put.
	Slab *Slab
}

// jump returns the jump that a PDU makes.
func (l *Load) jump(i int) jump {
	if i == 0 {
		return jumpTo(l.Stamps[0], l.NextStamp)
	}
	return jumpTo(l.Stamps[i], l.Stamps[i-1].Plus(1))
}

// firstJump returns the index of the first PDU from i on that makes a jump, or else their number.
func (l *Load) firstJump(i int) int {
	for ; i < len(l.Stamps); i++ {
		if l.jump(i) != (jump{}) {
			return i
		}
	}
	return len(l.PDUs)
}

// entriesLen returns how long one list would be of the jumps from PDU i on.
func (l *Load) entriesLen(i int) (n int) {
	var entry [maxEntryLen]byte
	var last jump
	for ; i < len(l.Stamps); i++ {
		if j := l.jump(i); j != last {
			n += len(appendEntry(entry[:0], 1, j))
			last = j
		}
	}
	return n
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
	p.nextJump = l.firstJump(0)
	p.framed = l.Slab.take(p.bound(l))
	p.begin(l, 0, 0)
	for i, pdu := range l.PDUs {
		for first := true; len(pdu) > 0; first = false {
			p.makeRoom(l, i, len(l.PDUs[i])-len(pdu))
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

// makeRoom sees to it that the packet can take a frame of PDU i, of which some octets have
// been packed. With a first frame goes the PDU's place in the list of jumps.
func (p *Packer) makeRoom(l *Load, i, packed int) {
	for {
		fits := p.room >= mappdu.FrameLen(1) && len(p.data.Frames) < maxFrames
		if fits && (packed > 0 || !p.listing || p.list(l, i)) {
			return
		}
		if p.Exact && p.listing && len(p.data.Frames) < maxFrames {
			p.room -= p.jumps.fill(p.room)
		}
		p.flush(l)
		p.begin(l, i, packed)
	}
}

// list adds PDU i to the list of jumps, and reports whether that left room for a frame.
// In an empty packet it always does.
func (p *Packer) list(l *Load, i int) bool {
	grown, ok := p.jumps.add(l.jump(i), p.room-mappdu.FrameLen(1))
	p.room -= grown
	if ok && i == p.nextJump {
		p.nextJump = l.firstJump(i + 1)
	}
	return ok
}

// begin starts an empty packet, for the rest of PDU i and those after it.
func (p *Packer) begin(l *Load, i, packed int) {
	p.data.Descriptor.Value.Flow.Present = true
	p.room = p.Size - p.header
	// A list is begun in good time. The room that is left at the jump might be too little for
	// one, and yet too much to fill in any other way.
	p.listing = p.nearsJump(l, i, packed)
	p.jumps.reset()
	if p.listing {
		p.room -= stampsTag.Len(0)
	}
	if p.barrier != NoBarrier {
		p.room -= barrierTag.Len(barrierLen)
	}
	if p.listing || p.barrier != NoBarrier {
		p.room -= mappdu.TaggedLen
	}
}

// nearsJump reports whether a PDU that makes a jump may begin in such a packet.
func (p *Packer) nearsJump(l *Load, i, packed int) bool {
	if p.nextJump == len(l.PDUs) || p.nextJump-i >= maxFrames {
		return false
	}
	before := -packed
	for _, pdu := range l.PDUs[i:p.nextJump] {
		before += len(pdu)
	}
	return before < p.Size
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

// flush ends the packet.
func (p *Packer) flush(l *Load) {
	start := len(p.framed)
	p.framed = x224.AppendHeader(p.framed, p.Size-p.room)
	parameters := [...]mappdu.Tagged{{Tag: barrierTag}, {Tag: stampsTag}}
	if p.barrier != NoBarrier {
		parameters[0].Data = be.AppendUint64(make([]byte, 0, barrierLen), uint64(p.barrier.Packet()))
	}
	if p.listing {
		parameters[1].Data = p.jumps.data()
	}
	p.framed = mappdu.AppendTagged(p.framed, &p.data, parameters[:])
	number := &p.data.Descriptor.Value.Sequence
	p.packets = append(p.packets, Packet{Framed: p.framed[start:], Frame: *number})
	*number += uint16(len(p.data.Frames))
	clear(p.data.Frames)
	p.data.Frames = p.data.Frames[:0]
	if !l.Flow.Unreliable {
		p.barrier = NoBarrier
	}
}

// bound returns a little more than the octets that pack will make.
func (p *Packer) bound(l *Load) int {
	const frameHeader = 3
	header := p.header
	total := 0
	if l.Barrier != NoBarrier && l.Flow.Unreliable {
		header += mappdu.TaggedLen + barrierTag.Len(barrierLen)
	} else if l.Barrier != NoBarrier {
		total += mappdu.TaggedLen + barrierTag.Len(barrierLen)
	}
	if p.nextJump < len(l.PDUs) {
		// Each packet may have a list, and end with too little room for an entry.
		header += mappdu.TaggedLen + stampsTag.Len(maxEntryLen) + frameHeader
		total += l.entriesLen(p.nextJump)
	}
	for _, pdu := range l.PDUs {
		total += len(pdu) + frameHeader
	}
	packets := total/(p.Size-header-3*frameHeader) + len(l.PDUs)/maxFrames + 1
	return total + packets*(x224.HeaderLen+header+2*frameHeader)
}
