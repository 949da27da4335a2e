package island

import (
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// A packetLog has the packets of a flow that some neighbour may still ask for.
type packetLog struct {
	packets ring.Queue[wire.Packet] // those just before next
	next    wire.Position           // the flow has been delivered up to here
}

func (l *packetLog) empty() bool { return l.packets.Len() == 0 }

// base returns the number of the oldest packet.
func (l *packetLog) base() reliable.Seq { return l.next.Packet - reliable.Seq(l.packets.Len()) }

// packet returns packet n, which is in the log.
func (l *packetLog) packet(n reliable.Seq) *wire.Packet { return l.packets.At(int(n - l.base())) }

// position returns the position before packet n, or the nearest that the log has.
func (l *packetLog) position(n reliable.Seq) wire.Position {
	n = max(n, l.base())
	if n >= l.next.Packet {
		return l.next
	}
	return wire.Position{Packet: n, Frame: l.packet(n).Frame}
}

// add appends packets, after which the next frame has the given number.
func (l *packetLog) add(packets []wire.Packet, nextFrame uint16) {
	for _, p := range packets {
		l.packets.Push(p)
	}
	l.next = wire.Position{Packet: l.next.Packet + reliable.Seq(len(packets)), Frame: nextFrame}
}

// dropBefore forgets the packets before n, which is in the log or next.
func (l *packetLog) dropBefore(n reliable.Seq) { l.packets.Drop(int(n - l.base())) }

// skipTo forgets all packets, and goes on from a later position.
func (l *packetLog) skipTo(at wire.Position) {
	l.dropBefore(l.next.Packet)
	l.next = at
}

func (l *packetLog) octetsFrom(n reliable.Seq) (octets int64) {
	for n = max(n, l.base()); n < l.next.Packet; n++ {
		octets += int64(len(l.packet(n).PDU()))
	}
	return octets
}
