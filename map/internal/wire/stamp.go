package wire

import (
	"encoding/binary"
	"errors"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// Each MCSPDU of a reliable flow is expected to have the stamp of the one before it, plus
// one. A packet in which MCSPDUs begin that do not has a parameter that lists their jumps.
// Its entries have a count of consecutive MCSPDUs, and the jump that each of them makes.

var stampsTag = mappdu.NewTag(keyStamps)

// The first octet of an entry. One that is zero fills the packet, and is all of its entry.
const (
	entryCount   = 0x7f
	entryOrdered = 0x80 // Ordered jumps too
)

const (
	stampLen    = 16
	maxEntryLen = 1 + 2*binary.MaxVarintLen64
)

// A jump is a stamp less the one that was expected, modulo 2^64.
type jump struct{ sent, ordered int64 }

func jumpTo(s, expected mcspdu.Stamp) jump {
	return jump{sent: int64(s.Sent - expected.Sent), ordered: int64(s.Ordered - expected.Ordered)}
}

func (j jump) from(expected mcspdu.Stamp) mcspdu.Stamp {
	return mcspdu.Stamp{Sent: expected.Sent + mcspdu.Tick(j.sent), Ordered: expected.Ordered + mcspdu.Tick(j.ordered)}
}

func appendEntry(list []byte, count int, j jump) []byte {
	if j.ordered == 0 {
		return binary.AppendVarint(append(list, byte(count)), j.sent)
	}
	list = binary.AppendVarint(append(list, byte(count)|entryOrdered), j.sent)
	return binary.AppendVarint(list, j.ordered)
}

// cutEntry reads the first entry of a list that is not empty.
func cutEntry(list []byte) (count int, j jump, rest []byte, ok bool) {
	first, rest := list[0], list[1:]
	if first == 0 {
		return 0, j, rest, true
	}
	j.sent, rest, ok = cutVarint(rest)
	if ok && first&entryOrdered != 0 {
		j.ordered, rest, ok = cutVarint(rest)
	}
	return int(first & entryCount), j, rest, ok
}

func cutVarint(b []byte) (v int64, rest []byte, ok bool) {
	v, n := binary.Varint(b)
	if n <= 0 {
		return 0, nil, false
	}
	return v, b[n:], true
}

// A jumpList is the parameter of the packet that is being filled.
type jumpList struct {
	octets   []byte
	last     jump // of the last entry
	lastAt   int  // where that begins
	unlisted int  // MCSPDUs since, which need an entry only if a jump follows
}

func (l *jumpList) reset() { *l = jumpList{octets: l.octets[:0]} }

// data returns the parameter's data, which is not nil even if no jump came to be listed.
func (l *jumpList) data() []byte {
	if l.octets == nil {
		return []byte{}
	}
	return l.octets
}

// add lists the next MCSPDU, unless that would make the parameter longer by more than room.
// It returns by how much it did.
func (l *jumpList) add(j jump, room int) (grown int, ok bool) {
	switch {
	case j == jump{}:
		l.unlisted++
		return 0, true
	case j == l.last && l.unlisted == 0:
		l.octets[l.lastAt]++
		return 0, true
	}
	longer := l.octets
	if l.unlisted > 0 {
		longer = appendEntry(longer, l.unlisted, jump{})
	}
	at := len(longer)
	longer = appendEntry(longer, 1, j)
	grown = stampsTag.Len(len(longer)) - stampsTag.Len(len(l.octets))
	if grown > room {
		return 0, false
	}
	*l = jumpList{octets: longer, last: j, lastAt: at}
	return grown, true
}

// fill makes the parameter longer by up to room octets, and returns by how many.
func (l *jumpList) fill(room int) (grown int) {
	before := stampsTag.Len(len(l.octets))
	for stampsTag.Len(len(l.octets)+1) <= before+room {
		l.octets = append(l.octets, 0)
	}
	return stampsTag.Len(len(l.octets)) - before
}

// checkJumps returns what is wrong with the packet's list, if anything is.
func (r *Received) checkJumps() error {
	listed := 0
	for list := r.jumps; len(list) > 0; {
		count, _, rest, ok := cutEntry(list)
		if !ok {
			return errors.New("a packet's list of stamps has a number that is cut short or too long")
		}
		listed += count
		list = rest
	}
	if listed > 0 && listed > r.beginnings() {
		return errors.New("a packet lists more stamps than MCSPDUs begin in it")
	}
	return nil
}

// beginnings counts the MCSPDUs that begin in the packet.
func (r *Received) beginnings() (n int) {
	for i := range r.Frames {
		if r.Frames[i].First {
			n++
		}
	}
	return n
}

// AppendStamps appends the stamp of each MCSPDU that begins in the packet. It is given the
// flow's next stamp before the packet, and returns the one after it.
func (r *Received) AppendStamps(stamps []mcspdu.Stamp, next mcspdu.Stamp) ([]mcspdu.Stamp, mcspdu.Stamp) {
	list := r.jumps
	for left := r.beginnings(); left > 0; {
		count, j := left, jump{}
		if len(list) > 0 {
			count, j, list, _ = cutEntry(list) // Decode has checked it.
		}
		for range count {
			s := j.from(next)
			stamps = append(stamps, s)
			next = s.Plus(1)
		}
		left -= count
	}
	return stamps, next
}

func appendStamp(b []byte, s mcspdu.Stamp) []byte {
	return be.AppendUint64(be.AppendUint64(b, uint64(s.Sent)), uint64(s.Ordered))
}

func parseStamp(b []byte) mcspdu.Stamp {
	return mcspdu.Stamp{Sent: mcspdu.Tick(be.Uint64(b)), Ordered: mcspdu.Tick(be.Uint64(b[8:]))}
}
