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

// A queue of data waits for no more than this many writes of other data. On a slow
// connection its senders would otherwise stop for good, for all their receivers.
const maxPassedOver = 4

// An outbox holds framed MAPPDUs until the connection takes them. The senders'
// credit bounds it.
type outbox struct {
	queues [numQueues]ring.Queue[piece]
	octets int

	passedOver   [numQueues]int // writes in a row that took nothing from each
	controlTaken uint64         // pieces, from controlQueue
}

// A piece is one or more framed MAPPDUs.
type piece struct {
	framed []byte
	// after is what controlTaken must reach first. Data may depend on anything that was
	// in controlQueue before it, but on nothing that comes later.
	after uint64
}

func (o *outbox) push(q queueID, framed []byte) {
	p := piece{framed: framed}
	if q > controlQueue {
		p.after = o.controlTaken + uint64(o.queues[controlQueue].Len())
	}
	o.queues[q].Push(p)
	o.octets += len(framed)
}

// promote puts all waiting data ahead of the next control PDU.
func (o *outbox) promote() {
	for q := int(controlQueue) + 1; q < numQueues; q++ {
		for o.queues[q].Len() > 0 {
			o.queues[controlQueue].Push(piece{framed: o.queues[q].Pop().framed})
		}
	}
}

func (o *outbox) discard() { *o = outbox{} }

// take appends one write's worth to dst.
func (o *outbox) take(dst [][]byte) [][]byte {
	leave := o.octets - writeOctets
	maxLen := len(dst) + writePieces
	for q := range queueID(numQueues) {
		before := len(dst)
		dst = o.takeFrom(dst, q, o.octets-leave, maxLen)
		switch {
		case len(dst) > before || o.queues[q].Len() == 0:
			o.passedOver[q] = 0
		case o.passedOver[q] < maxPassedOver || o.queues[urgentQueue].Len() > 0 || !o.ready(q):
			o.passedOver[q]++
		default:
			dst = o.takeFrom(dst, q, writeOctets/maxPassedOver, len(dst)+writePieces)
			o.passedOver[q] = 0
		}
	}
	return dst
}

// ready reports whether a queue has a piece that may be written now.
func (o *outbox) ready(q queueID) bool {
	return o.queues[q].Len() > 0 && o.queues[q].At(0).after <= o.controlTaken
}

// takeFrom appends pieces of one queue to dst, until they make up some octets or dst has maxLen.
func (o *outbox) takeFrom(dst [][]byte, q queueID, octets, maxLen int) [][]byte {
	for o.ready(q) && octets > 0 && len(dst) < maxLen {
		framed := o.queues[q].Pop().framed
		if q == controlQueue {
			o.controlTaken++
		}
		dst = append(dst, framed)
		octets -= len(framed)
		o.octets -= len(framed)
	}
	return dst
}
