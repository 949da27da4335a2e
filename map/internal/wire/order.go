package wire

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/reliable"
)

// A Barrier lies before a packet that must not overtake other flows, or control PDUs.
// However that packet arrives, it waits for a [Permit] from the connection. The value is
// the packet's number plus one.
type Barrier reliable.Seq

// NoBarrier is that of a packet which need only follow the one before it.
const NoBarrier Barrier = 0

// BarrierAt returns the barrier before packet n.
func BarrierAt(n reliable.Seq) Barrier { return Barrier(n + 1) }

// Packet returns the number of the packet that b lies before.
func (b Barrier) Packet() reliable.Seq { return reliable.Seq(b - 1) }

var barrierTag = mappdu.NewTag(keyBarrier)

const barrierLen = 8

// A Received is a decoded MAPData.
type Received struct {
	mappdu.Data
	Barrier Barrier
	jumps   []byte // see AppendStamps
}

// Decode is [mappdu.DecodeData] into r.
func (r *Received) Decode(octets []byte) (isData bool, err error) {
	parameters := [...]mappdu.Tagged{{Tag: barrierTag}, {Tag: stampsTag}}
	isData, err = mappdu.DecodeTagged(octets, &r.Data, parameters[:])
	r.Barrier = NoBarrier
	if b := parameters[0].Data; len(b) >= barrierLen {
		r.Barrier = BarrierAt(min(reliable.Seq(be.Uint64(b)), maxPacket))
	}
	r.jumps = parameters[1].Data
	if err != nil {
		return isData, err
	}
	return isData, r.checkJumps()
}

// An Order is the next step in the sequence of one priority on a connection (13.1). The
// receiver waits at its fences, and then acts on its permits.
type Order struct {
	Priority mcspdu.Priority
	// BehindAll makes the sequence wait for all that has come so far in those of the
	// other priorities.
	BehindAll bool
	Fences    []Fence
	Permits   []Permit
	// Turns goes with several permits. For each MCSPDU of their packets, in the order
	// of delivery, it has the index of the permit whose flow is next.
	Turns []byte
}

// A Fence holds a sequence back until a flow has been delivered up to a packet. The flow
// may go either way on the connection.
type Fence struct {
	Stream reliable.StreamID
	Packet reliable.Seq
}

// A Permit lets a leg pass a barrier.
type Permit struct {
	Leg     Leg
	Barrier Barrier
	// Packets counts those from the barrier on that Order.Turns covers.
	Packets int
}

// These limits keep an Order within the 16,384 octets of A.7.1.
const (
	MaxFences  = 250
	MaxPermits = 255
	MaxTurns   = 8192
)

const (
	orderLen  = 4
	fenceLen  = 16
	permitLen = 16
)

// PDU encodes o.
func (o Order) PDU() *mappdu.NonStandard {
	b := make([]byte, 0, orderLen+len(o.Fences)*fenceLen+len(o.Permits)*permitLen+len(o.Turns))
	b = append(b, byte(o.Priority), bits(o.BehindAll), byte(len(o.Fences)), byte(len(o.Permits)))
	for _, f := range o.Fences {
		b = be.AppendUint64(b, uint64(f.Stream))
		b = be.AppendUint64(b, uint64(f.Packet))
	}
	for _, p := range o.Permits {
		b = be.AppendUint32(b, uint32(p.Leg))
		b = be.AppendUint64(b, uint64(p.Barrier.Packet()))
		b = be.AppendUint32(b, uint32(p.Packets))
	}
	return nonStandard(keyOrder, append(b, o.Turns...))
}

func parseOrder(b []byte) (Extension, error) {
	if len(b) < orderLen || len(b) < orderLen+int(b[2])*fenceLen+int(b[3])*permitLen {
		return nil, fmt.Errorf("an order of %d octets is cut short", len(b))
	}
	o := Order{
		Priority: mcspdu.Priority(b[0]), BehindAll: b[1]&1 != 0,
		Fences: make([]Fence, b[2]), Permits: make([]Permit, b[3]),
	}
	b = b[orderLen:]
	for i := range o.Fences {
		o.Fences[i] = Fence{Stream: reliable.StreamID(be.Uint64(b)), Packet: reliable.Seq(be.Uint64(b[8:]))}
		b = b[fenceLen:]
	}
	for i := range o.Permits {
		packet := min(reliable.Seq(be.Uint64(b[4:])), maxPacket)
		o.Permits[i] = Permit{Leg: Leg(be.Uint32(b)), Barrier: BarrierAt(packet), Packets: int(be.Uint32(b[12:]))}
		b = b[permitLen:]
	}
	if len(o.Permits) > 1 {
		o.Turns = slices.Clone(b)
	}
	switch {
	case o.Priority > mcspdu.PriorityLow:
		return nil, fmt.Errorf("an order for priority %d", o.Priority)
	case len(o.Turns) > 0 && int(slices.Max(o.Turns)) >= len(o.Permits):
		return nil, errors.New("an order gives a turn to a flow that it has no permit for")
	}
	return o, nil
}
