package island

import (
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// A lane is a queue of a connection's output. Lanes 0 to 3 are the data
// priorities; MCS control PDUs share lane 0 with top priority (13.1).
type lane uint8

const (
	control = lane(mcspdu.PriorityTop)
	// urgent is for the MAPPDUs that need no order with data. It goes first.
	urgent = lane(mcspdu.PriorityLow) + 1
)

// One write takes about this much, which bounds how long low priorities delay
// high ones.
const (
	writeOctets = 256 << 10
	writePieces = 1024
)

// An outbox holds framed MAPPDUs until the connection takes them. The senders'
// credit bounds it.
type outbox struct {
	lanes  [urgent + 1]ring.Queue[[]byte]
	octets int
	ending bool // a flow's End may be among the waiting data
}

func (o *outbox) push(l lane, framed []byte) {
	o.lanes[l].Push(framed)
	o.octets += len(framed)
}

// promote puts all waiting data ahead of the next control PDU.
func (o *outbox) promote() {
	o.ending = false
	for l := control + 1; l < urgent; l++ {
		for o.lanes[l].Len() > 0 {
			o.lanes[control].Push(o.lanes[l].Pop())
		}
	}
}

// take appends one write's worth to dst.
func (o *outbox) take(dst [][]byte) [][]byte {
	limit, pieces := o.octets-writeOctets, len(dst)+writePieces
	for _, l := range [...]lane{urgent, 0, 1, 2, 3} {
		for q := &o.lanes[l]; q.Len() > 0 && o.octets > limit && len(dst) < pieces; {
			framed := q.Pop()
			dst, o.octets = append(dst, framed), o.octets-len(framed)
		}
	}
	o.ending = o.ending && o.octets > 0
	return dst
}
