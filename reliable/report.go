package reliable

import (
	"encoding/binary"
	"iter"
)

const (
	reportFixedLen = 8
	reportRangeLen = 4
	// A report fits the smallest payload that MAP allows, 128 octets.
	maxReportRanges = 30
)

// A report is the payload of a receiver's datagram: the fixed fields below, then
// the missing ranges as an offset from next and a count.
type report []byte

func appendReport(dst []byte, next Seq, capacity, lost uint16) report {
	dst = binary.BigEndian.AppendUint32(dst, uint32(next))
	dst = binary.BigEndian.AppendUint16(dst, capacity)
	return binary.BigEndian.AppendUint16(dst, lost)
}

func (r report) valid() bool {
	return len(r) >= reportFixedLen && (len(r)-reportFixedLen)%reportRangeLen == 0 && r.count() <= maxReportRanges
}

// next is the low bits of the first packet that the receiver lacks.
func (r report) next() uint32 { return binary.BigEndian.Uint32(r) }

// capacity is how many datagrams its socket can store.
func (r report) capacity() int { return int(binary.BigEndian.Uint16(r[4:])) }

// lost counts, modulo 65536, the packets that it has missed at first.
func (r report) lost() uint16 { return binary.BigEndian.Uint16(r[6:]) }

func (r report) count() int { return (len(r) - reportFixedLen) / reportRangeLen }

// parityBit, in a range's count, says that parity for the packets' block will do.
const parityBit = 1 << 15

// ask adds the packet at an offset from next, if there is room for it.
func (r report) ask(offset int, parity bool) (report, bool) {
	var bit uint16
	if parity {
		bit = parityBit
	}
	if r.count() > 0 {
		last := r[len(r)-reportRangeLen:]
		n := binary.BigEndian.Uint16(last[2:])
		if n&parityBit == bit && int(binary.BigEndian.Uint16(last))+int(n&^parityBit) == offset {
			binary.BigEndian.PutUint16(last[2:], n+1)
			return r, true
		}
	}
	if r.count() == maxReportRanges {
		return r, false
	}
	r = binary.BigEndian.AppendUint16(r, uint16(offset))
	return binary.BigEndian.AppendUint16(r, bit|1), true
}

type missingRange struct {
	offset, count Seq
	parity        bool
}

func (r report) ranges() iter.Seq[missingRange] {
	return func(yield func(missingRange) bool) {
		for b := r[reportFixedLen:]; len(b) > 0; b = b[reportRangeLen:] {
			n := binary.BigEndian.Uint16(b[2:])
			if !yield(missingRange{Seq(binary.BigEndian.Uint16(b)), Seq(n &^ parityBit), n&parityBit != 0}) {
				return
			}
		}
	}
}
