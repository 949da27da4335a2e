package prober

import (
	"encoding/binary"
	"slices"

	"github.com/mapgw/mapgw/internal/transport/secure"
)

// A probeHeader begins each test datagram. An answer consists of nothing else.
type probeHeader struct {
	Probe  probeID
	Answer bool
	Sender uint8 // the sender's index in the roster
	Round  uint8
	Size   uint8 // an index into the sender's sizes
}

const idLen = 8

// encode pads the header so that it takes size octets on the wire. If it is to be sealed,
// the probe's id goes in the clear header, and all else after it.
func (h probeHeader) encode(sealed bool, size int) []byte {
	b, _ := binary.Append(nil, binary.BigEndian, h) // it has a fixed size
	if sealed {
		head := make([]byte, secure.HeaderLen)
		copy(head[secure.GroupAt:], b[:idLen])
		b = slices.Concat(head, b[idLen:])
		size -= secure.Overhead
	}
	return append(b, make([]byte, max(size-len(b), 0))...)
}

func decodeProbeHeader(b []byte, sealed bool) (probeHeader, bool) {
	if sealed {
		if len(b) < secure.HeaderLen {
			return probeHeader{}, false
		}
		b = slices.Concat(b[secure.GroupAt:][:idLen], b[secure.HeaderLen:])
	}
	h, _, ok := cut[probeHeader](b)
	return h, ok
}
