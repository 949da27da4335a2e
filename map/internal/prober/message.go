package prober

import (
	"encoding/binary"
	"net/netip"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/text"
)

// A message is a header, then one fixed structure or a list of them, all
// big-endian. Addresses have 16 octets, IPv4 ones mapped; text is padded with zeros.

const (
	// maxStations keeps a roster and a report within 8 KiB.
	maxStations = 128
	// maxInterfaces bounds the stations of one node.
	maxInterfaces = 8
)

type (
	probeID uint64
	nodeID  uint64
	kind    uint8
)

const (
	kindCall   kind = iota + 1 // a call
	kindHello                  // a hello
	kindRoster                 // a rosterLine for each station
	kindReport                 // a report, then a tally for each rosterLine
)

type header struct {
	Kind  kind
	Probe probeID
}

type stationID struct {
	Node   nodeID
	Number uint8
}

// A call starts a probe, and asks each station for a hello.
type call struct {
	Group, Loopback [16]byte
	Port            uint16
}

// A hello is a station's answer to the roll call.
type hello struct {
	Station     stationID
	Stations    uint8  // of this node
	Neighbours  uint16 // of this node, in the flood's tree
	Source      [16]byte
	SubnetBits  uint8
	TTL         uint8
	MaxDatagram uint16 // 0 if the station could not open
	Name        [64]byte
	Interface   [16]byte
	Error       [160]byte
}

// A rosterLine names a station that takes part. Its index stands for the station in
// test datagrams and reports.
type rosterLine struct {
	Station stationID
	Source  [16]byte
}

type report struct {
	Station stationID
	Error   [160]byte
}

// A tally is what a station knows of one other.
type tally struct {
	Heard [maxSizes]uint8 // of the other's test datagrams, by size
	// RoundTrip is the shortest, in microseconds, from this station's multicast
	// to the other's answer; 0 if none came.
	RoundTrip uint32
}

func encode(h header, parts ...any) []byte {
	var b []byte
	for _, p := range append([]any{h}, parts...) {
		b, _ = binary.Append(b, binary.BigEndian, p) // fails only for a type of no fixed size
	}
	return b
}

// cut takes a T off the front of b.
func cut[T any](b []byte) (v T, rest []byte, ok bool) {
	n, err := binary.Decode(b, binary.BigEndian, &v)
	return v, b[n:], err == nil
}

// list decodes all of b, as one T for each station.
func list[T any](b []byte) ([]T, bool) {
	var all []T
	for len(b) > 0 {
		v, rest, ok := cut[T](b)
		if !ok || len(all) == maxStations {
			return nil, false
		}
		all = append(all, v)
		b = rest
	}
	return all, true
}

func address(b [16]byte) netip.Addr {
	if b == [16]byte{} {
		return netip.Addr{}
	}
	return netip.AddrFrom16(b).Unmap()
}

// fieldText makes a peer's field safe to print.
func fieldText(b []byte) string { return text.Printable(strings.TrimRight(string(b), "\x00")) }

// setError keeps the end of a long error, where its cause is.
func setError(field []byte, err error) {
	if err != nil {
		s := err.Error()
		copy(field, s[max(0, len(s)-len(field)):])
	}
}
