package wire

import (
	"bytes"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/per"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/reliable"
)

// Acknowledgements flow as steadily as data does, so they too have a way past the
// general codec. Their PDU is always ackPrefix and then an octet string.
var ackPrefix = func() []byte {
	empty := Framed(nonStandard(keyAck, nil))
	return empty[x224.HeaderLen : len(empty)-per.OctetsLen(0)]
}()

// PDU encodes as.
func (as Acks) PDU() *mappdu.NonStandard { return nonStandard(keyAck, as.append(nil)) }

// Framed returns the PDU for as, which are at most MaxAcks, as it goes on a connection.
func (as Acks) Framed() []byte {
	n := len(ackPrefix) + per.OctetsLen(len(as)*ackLen)
	b := append(x224.AppendHeader(make([]byte, 0, x224.HeaderLen+n), n), ackPrefix...)
	b, _ = per.AppendLength(b, len(as)*ackLen)
	return as.append(b)
}

func (as Acks) append(b []byte) []byte {
	for _, a := range as {
		b = be.AppendUint64(be.AppendUint32(b, uint32(a.Leg)), uint64(a.Packet))
		b = append(b, bits(a.Unicast, a.Multicast, a.Bridged, a.Direct, a.Excuse, a.Alone, a.Final, a.Probing))
	}
	return b
}

// CutAcks appends to dst the acknowledgements in a MAPPDU. It reports false for any
// other PDU, and for an unusual encoding, which ParseExtension takes.
func CutAcks(dst Acks, pdu []byte) (Acks, bool) {
	rest, ok := bytes.CutPrefix(pdu, ackPrefix)
	if !ok {
		return dst, false
	}
	b, rest, ok := per.CutOctets(rest)
	if !ok || len(rest) > 0 || len(b)%ackLen != 0 {
		return dst, false
	}
	return parseAcks(dst, b), true
}

func parseAcks(dst Acks, all []byte) Acks {
	for b := range slices.Chunk(all, ackLen) {
		dst = append(dst, Ack{
			Leg: Leg(be.Uint32(b)), Packet: reliable.Seq(be.Uint64(b[4:])),
			Paths:  Paths{Unicast: b[12]&1 != 0, Multicast: b[12]&2 != 0, Bridged: b[12]&4 != 0, Direct: b[12]&8 != 0, Probing: b[12]&128 != 0},
			Excuse: b[12]&16 != 0, Alone: b[12]&32 != 0, Final: b[12]&64 != 0,
		})
	}
	return dst
}
