package prober

import (
	"encoding/binary"
	"slices"

	"github.com/mapgw/mapgw/internal/transport/secure"
)

// A car heads each datagram of a train, and is all of an answer.
type car struct {
	Probe  probeID
	Answer bool
	Seat   uint8 // the sender's place in the roster
	Round  uint8
	Size   uint8 // an index into the sender's sizes
}

const idLen = 8

// encode pads the car so that it takes size octets on the wire. If it is to be sealed,
// the probe's id goes in the clear header, and all else after it.
func (c car) encode(sealed bool, size int) []byte {
	b, _ := binary.Append(nil, binary.BigEndian, c) // it has a fixed size
	if sealed {
		head := make([]byte, secure.HeaderLen)
		copy(head[secure.GroupAt:], b[:idLen])
		b, size = slices.Concat(head, b[idLen:]), size-secure.Overhead
	}
	return append(b, make([]byte, max(size-len(b), 0))...)
}

func decodeCar(b []byte, sealed bool) (car, bool) {
	if sealed {
		if len(b) < secure.HeaderLen {
			return car{}, false
		}
		b = slices.Concat(b[secure.GroupAt:][:idLen], b[secure.HeaderLen:])
	}
	c, _, ok := cut[car](b)
	return c, ok
}
