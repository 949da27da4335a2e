package reliable

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

// HeaderLen is the number of octets that a datagram adds to its payload.
const HeaderLen = 24

// Window is the most packets that a Sender or a Receiver stores.
const Window = 4096

const (
	formatVersion = 1
	rttUnit       = 50 * time.Microsecond
)

// A GroupID names one use of a group address. It is random, so that two
// conferences that hit the same address cannot mix.
type GroupID uint64

// A StreamID names one sender's stream. It is random too.
type StreamID uint64

// A Seq numbers a packet within its stream. It never wraps; datagrams carry its
// low 32 bits.
type Seq uint64

// Config describes a stream. Its sender and receivers use the same Group, Stream,
// Size and Unreliable.
type Config struct {
	Group  GroupID
	Stream StreamID
	// Size is the largest payload, in octets.
	Size int
	// Unreliable turns repair off. Packets still come in order, and are still paced, but by the
	// best receiver rather than the worst.
	// See [Receiver.GiveUp].
	Unreliable bool
	// RepairShare is the percentage of the congestion window that repairs may take.
	// Zero means 50.
	RepairShare int
	// Buffer is how many octets a receiver's socket can store. The sender keeps no
	// more than that in flight. Zero means no limit.
	Buffer int
}

type kind uint8

const (
	kindData      kind = 1 + iota // number is the packet's
	kindHeartbeat                 // number is the next to be sent
	kindProbe                     // a heartbeat padded to full size
	kindReport                    // number is one past the highest seen
	kindParity                    // number is the block's first, and flags the parity packet's index
)

type flags uint8

// Flags from the sender.
const (
	flagPoll    flags = 1 << iota // report now
	flagRepair                    // sent before
	flagCoded                     // in a block that parity will mend
	flagWarning                   // on a heartbeat to one receiver: its path holds the stream back
)

// Flags from a receiver.
const (
	flagFresh   flags = 1 << iota // the highest packet has just arrived, so this is a round-trip sample
	flagLossRun                   // several packets in a row are missing
	flagLeave                     // stop waiting for this receiver
)

// A Datagram is one message between a sender and its receivers.
type Datagram struct {
	Group  GroupID
	Stream StreamID

	kind    kind
	flags   flags
	rtt     uint16 // the sender's estimate, in rttUnit
	number  uint32
	payload []byte
}

// ErrForeign is wrapped by the error for a datagram of some other protocol, or
// of a version of this one that is not known here.
var ErrForeign = errors.New("foreign datagram")

// Parse decodes a datagram, which then refers to b.
func Parse(b []byte) (Datagram, error) {
	if len(b) < HeaderLen {
		return Datagram{}, fmt.Errorf("%w: %d octets, less than a header", ErrForeign, len(b))
	}
	d := Datagram{
		kind:    kind(b[0] & 0x0f),
		flags:   flags(b[1]),
		rtt:     binary.BigEndian.Uint16(b[2:]),
		Group:   GroupID(binary.BigEndian.Uint64(b[4:])),
		Stream:  StreamID(binary.BigEndian.Uint64(b[12:])),
		number:  binary.BigEndian.Uint32(b[20:]),
		payload: b[HeaderLen:],
	}
	if b[0]>>4 != formatVersion || d.kind < kindData || d.kind > kindParity {
		return Datagram{}, fmt.Errorf("%w: version %d, kind %d", ErrForeign, b[0]>>4, d.kind)
	}
	return d, nil
}

// Append appends the encoded datagram to dst.
func (d Datagram) Append(dst []byte) []byte {
	dst = append(dst, formatVersion<<4|byte(d.kind), byte(d.flags))
	dst = binary.BigEndian.AppendUint16(dst, d.rtt)
	dst = binary.BigEndian.AppendUint64(dst, uint64(d.Group))
	dst = binary.BigEndian.AppendUint64(dst, uint64(d.Stream))
	dst = binary.BigEndian.AppendUint32(dst, d.number)
	return append(dst, d.payload...)
}

// Len returns the length of the encoded datagram.
func (d Datagram) Len() int { return HeaderLen + len(d.payload) }

// IsReport reports whether d goes from a receiver to the sender.
func (d Datagram) IsReport() bool { return d.kind == kindReport }

// IsWarning reports whether d tells one receiver that its path holds the stream back.
func (d Datagram) IsWarning() bool { return d.kind == kindHeartbeat && d.flags&flagWarning != 0 }

// IsRepair reports whether d repeats a packet, or is parity.
func (d Datagram) IsRepair() bool {
	repeated := d.kind == kindData && d.flags&flagRepair != 0
	return repeated || d.kind == kindParity
}

func (c Config) datagram(k kind, f flags, number Seq, payload []byte) Datagram {
	return Datagram{Group: c.Group, Stream: c.Stream, kind: k, flags: f, number: uint32(number), payload: payload}
}

func (c Config) owns(d Datagram) bool { return d.Group == c.Group && d.Stream == c.Stream }

// unwrap returns the number nearest to near that has the given low bits.
func unwrap(low uint32, near Seq) Seq {
	delta := int64(int32(low - uint32(near)))
	if delta < 0 && Seq(-delta) > near {
		return 0
	}
	return near + Seq(delta)
}

func encodeRTT(rtt time.Duration) uint16 { return uint16(min(rtt/rttUnit, math.MaxUint16)) }
