package island

import (
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// A queueID names one queue of a connection's output. They are written in this order.
type queueID uint8

const (
	// urgentQueue is for the MAPPDUs that need no order with data.
	urgentQueue queueID = iota
	// controlQueue has MCS control PDUs and data of top priority (13.1). Those of the
	// other priorities follow it.
	controlQueue
	numQueues = int(controlQueue) + mcspdu.NumPriorities
)

func queueOf(p mcspdu.Priority) queueID { return controlQueue + queueID(p) }

// One write takes about this much, which bounds how long low priorities delay
// high ones.
const (
	writeOctets = 256 << 10
	writePieces = 1024
)

// An outbox holds framed MAPPDUs until the connection takes them. The senders'
// credit bounds it.
type outbox struct {
	queues [numQueues]ring.Queue[[]byte]
	octets int
}

func (o *outbox) push(q queueID, framed []byte) {
	o.queues[q].Push(framed)
	o.octets += len(framed)
}

// promote puts all waiting data ahead of the next control PDU.
func (o *outbox) promote() {
	for q := int(controlQueue) + 1; q < numQueues; q++ {
		for o.queues[q].Len() > 0 {
			o.queues[controlQueue].Push(o.queues[q].Pop())
		}
	}
}

func (o *outbox) discard() { *o = outbox{} }

// take appends one write's worth to dst.
func (o *outbox) take(dst [][]byte) [][]byte {
	leave := o.octets - writeOctets
	maxLen := len(dst) + writePieces
	for i := range o.queues {
		q := &o.queues[i]
		for q.Len() > 0 && o.octets > leave && len(dst) < maxLen {
			framed := q.Pop()
			dst = append(dst, framed)
			o.octets -= len(framed)
		}
	}
	return dst
}
