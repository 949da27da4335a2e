package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/reliable"
)

// A Position lies between two packets of a flow, and names the later one. A
// packet is one MAPData, and keeps its octets on every path. Annex A's frame
// numbers wrap too soon to match two paths by, so packets are counted as well.
type Position struct {
	Packet reliable.Seq
	Frame  uint16
}

// A Leg names one run of a flow over one connection, from its Start to its End.
// A flow that is left and joined again gets a new one, so that no request from
// the first run can act on the second.
type Leg uint32

// ControlLeg is no flow's. Its packets are the connection's MCS control PDUs.
const ControlLeg Leg = 0

// A Place goes with each standard PDU about a flow.
type Place struct {
	Leg Leg
	Position
	// Fence, on a MAPSequenceNumber, holds back the MCS control PDUs that follow
	// until the flow has reached Position.
	Fence bool
}

// A Start precedes a flow's first MAPData on a connection.
type Start struct {
	Leg Leg
	Position
	Stream reliable.StreamID // in the flow's datagrams
	Flow   Flow
	Size   int // of its full packets: the payload size, or less

	// Permitted is the last barrier that needs no permit on this leg.
	Permitted Barrier
	// AsksProxy has the receiver become the point of entry for the packets that have
	// the unicast forward flag.
	AsksProxy bool
	// ByProxy says that the flow's point of entry is such a receiver.
	ByProxy bool
	// Stamp is the flow's next: the one expected of the first MCSPDU that begins on the leg.
	Stamp mcspdu.Stamp
}

// An End follows its last.
type End struct{ Leg Leg }

// An Ack says that all receivers at and beyond a node have taken a flow's packets
// before Packet, and by which paths they get the flow.
type Ack struct {
	Leg    Leg
	Packet reliable.Seq
	Paths
	// Alone, on the ControlLeg, limits the acknowledgement to the one PDU before Packet.
	Alone bool
	// Excuse, on the ControlLeg, says that the node's acknowledgements are held up by
	// someone whom it is timing.
	Excuse bool
	// Final, on a leg that has ended, says that all of it has been taken.
	Final bool
}

// Paths tells how a flow reaches a node, and the nodes beyond it in its group.
type Paths struct {
	Unicast bool // at some of them
	// Multicast means that some rely on the group; or, for a flow with the unicast
	// forward flag, that some could.
	Multicast bool
	// Bridged means that some node passes the flow on to another group.
	Bridged bool
	// Direct means that the node itself hears its neighbour's unreliable unicast.
	Direct bool
	// Probing means that it wants probes by unreliable unicast, at short intervals.
	Probing bool
}

// A Source gives the address that a flow is multicast from, for source-specific joins.
type Source struct {
	Leg     Leg
	Address netip.Addr
}

// A Bulletin is passed on to every node that the island's connections reach.
type Bulletin []byte

// Acks is a PDU's worth of acknowledgements. With none it is a sign of life.
type Acks []Ack

// MaxAcks keeps a PDU of them within the 16,384 octets of A.7.1.
const MaxAcks = 900

// MaxBulletin bounds a Bulletin.
const MaxBulletin = 8 << 10

// An Extension is one of our non-standard PDUs: Start, End, Acks, Order, Source or Bulletin.
type Extension interface{ PDU() *mappdu.NonStandard }

const (
	placeLen  = 15
	startLen  = 30
	endLen    = 4
	ackLen    = 13
	sourceLen = 20
)

// maxPacket keeps sums of packet numbers from overflowing.
const maxPacket = 1 << 62

var be = binary.BigEndian

// bits packs flags, the first into the lowest bit.
func bits(flags ...bool) (b byte) {
	for i, set := range flags {
		if set {
			b |= 1 << i
		}
	}
	return b
}

func appendPosition(b []byte, l Leg, p Position) []byte {
	return be.AppendUint16(be.AppendUint64(be.AppendUint32(b, uint32(l)), uint64(p.Packet)), p.Frame)
}

func parsePosition(b []byte) (Leg, Position) {
	return Leg(be.Uint32(b)), Position{Packet: reliable.Seq(be.Uint64(b[4:])), Frame: be.Uint16(b[12:])}
}

func parameter(k asn.Key, data []byte) mappdu.Extensions {
	return mappdu.Extensions{NonStandard: []mappdu.NonStandardParameter{{Key: k, Data: data}}}
}

func nonStandard(k asn.Key, data []byte) *mappdu.NonStandard {
	return &mappdu.NonStandard{Data: mappdu.NonStandardParameter{Key: k, Data: data}}
}

// Extensions returns p as a non-standard parameter.
func (p Place) Extensions() mappdu.Extensions {
	return parameter(keyPlace, append(appendPosition(nil, p.Leg, p.Position), bits(p.Fence)))
}

// PlaceOf finds the Place among a PDU's parameters.
func PlaceOf(e *mappdu.Extensions) (Place, error) {
	b, _ := e.Find(keyPlace)
	if len(b) < placeLen {
		return Place{}, errors.New("the parameter that names the leg is missing or short")
	}
	p := Place{Fence: b[14]&1 != 0}
	p.Leg, p.Position = parsePosition(b)
	return p, nil
}

// PDU encodes s.
func (s Start) PDU() *mappdu.NonStandard {
	b := be.AppendUint64(appendPosition(nil, s.Leg, s.Position), uint64(s.Stream))
	b = be.AppendUint16(be.AppendUint16(b, uint16(s.Flow.Sender)), uint16(s.Flow.Channel))
	stamped := s.Stamp != mcspdu.Stamp{}
	b = append(b, byte(s.Flow.Priority), bits(s.Flow.Unreliable)|byte(s.Flow.Type)<<1|bits(s.AsksProxy, s.ByProxy, stamped)<<3)
	b = be.AppendUint16(b, uint16(s.Size))
	if stamped {
		b = appendStamp(b, s.Stamp)
	}
	if s.Permitted != NoBarrier {
		b = be.AppendUint64(b, uint64(s.Permitted.Packet()))
	}
	return nonStandard(keyStart, b)
}

// PDU encodes e.
func (e End) PDU() *mappdu.NonStandard {
	return nonStandard(keyEnd, be.AppendUint32(nil, uint32(e.Leg)))
}

// PDU encodes s.
func (s Source) PDU() *mappdu.NonStandard {
	a := s.Address.As16()
	return nonStandard(keySource, append(be.AppendUint32(nil, uint32(s.Leg)), a[:]...))
}

// PDU encodes b.
func (b Bulletin) PDU() *mappdu.NonStandard { return nonStandard(keyBulletin, b) }

// ParseExtension decodes a non-standard PDU. It returns nil for one that is not
// known here. Octets past a Start, End or Source are left for later versions.
func ParseExtension(p *mappdu.NonStandard) (Extension, error) {
	b := p.Data.Data
	switch key := p.Data.Key; {
	case key == keyStart && len(b) >= startLen:
		return parseStart(b)
	case key == keyEnd && len(b) >= endLen:
		return End{Leg: Leg(be.Uint32(b))}, nil
	case key == keySource && len(b) >= sourceLen:
		return Source{Leg: Leg(be.Uint32(b)), Address: netip.AddrFrom16([16]byte(b[4:])).Unmap()}, nil
	case key == keyBulletin && len(b) <= MaxBulletin:
		return Bulletin(b), nil
	case key == keyOrder:
		return parseOrder(b)
	case key == keyAck && len(b)%ackLen == 0:
		return parseAcks(make(Acks, 0, len(b)/ackLen), b), nil
	case key == keyStart, key == keyEnd, key == keyAck, key == keySource, key == keyBulletin:
		return nil, fmt.Errorf("extension %s cannot have %d octets", key.Object, len(b))
	}
	return nil, nil
}

func parseStart(b []byte) (Extension, error) {
	flags := b[27]
	s := Start{
		Size: int(be.Uint16(b[28:])), Stream: reliable.StreamID(be.Uint64(b[14:])),
		AsksProxy: flags&8 != 0, ByProxy: flags&16 != 0,
		Flow: Flow{
			Sender:     mcspdu.UserID(be.Uint16(b[22:])),
			Channel:    mcspdu.ChannelID(be.Uint16(b[24:])),
			Priority:   mcspdu.Priority(b[26]),
			Unreliable: flags&1 != 0,
			Type:       mappdu.DataKind(flags >> 1 & 3),
		},
	}
	s.Leg, s.Position = parsePosition(b)
	rest := b[startLen:]
	if stamped := flags&32 != 0; stamped {
		if len(rest) < stampLen {
			return nil, errors.New("the stamp in the start of a flow is cut short")
		}
		s.Stamp = parseStamp(rest)
		rest = rest[stampLen:]
	}
	if len(rest) >= barrierLen {
		s.Permitted = BarrierAt(reliable.Seq(be.Uint64(rest)))
	}
	if s.Leg == ControlLeg || s.Packet > maxPacket || !s.Flow.possible() {
		return nil, fmt.Errorf("start of an impossible flow: %+v", s)
	}
	return s, nil
}

func (f Flow) possible() bool {
	fromUser := f.Sender >= mcspdu.MinDynamicID
	fromAll := f.Sender == 0 && f.Type != mappdu.DataNonuniform
	return f.Channel != 0 && f.Priority <= mcspdu.PriorityLow && f.Type <= mappdu.DataProxy && (fromUser || fromAll)
}
