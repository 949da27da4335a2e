package netcfg

import (
	"encoding/binary"
	"slices"
	"time"
)

// The defaults of RFC 3376 section 8 and RFC 3810 section 9.
const (
	defaultQueryInterval    = 125 * time.Second
	defaultResponseInterval = 10 * time.Second
	defaultRobustness       = 2
)

const (
	igmpQueryType = 0x11
	mldQueryType  = 130
	// The lengths of the older queries, after which the newer add their timers.
	igmpV2Length, mldV1Length = 8, 24
	timersLength              = 4
)

// A query asks all hosts for all their groups (RFC 3376 4.1, RFC 3810 5.1). Its
// zero fields are those that an older version does not carry.
type query struct {
	robustness int
	interval   time.Duration
}

func queryProtocol(ipv6 bool) string {
	if ipv6 {
		return "MLD"
	}
	return "IGMP"
}

// responseInterval is how long hosts may take to answer. It must be shorter than
// the interval, and at 10 s or less it needs no floating-point code.
func (q query) responseInterval() time.Duration { return min(defaultResponseInterval, q.interval/2) }

func (q query) marshal(ipv6 bool) []byte {
	timers := []byte{byte(q.robustness), encodeInterval(q.interval), 0, 0}
	if ipv6 {
		b := make([]byte, mldV1Length)
		b[0] = mldQueryType
		binary.BigEndian.PutUint16(b[4:], uint16(q.responseInterval().Milliseconds()))
		return append(b, timers...) // the kernel fills in an ICMPv6 checksum
	}
	b := make([]byte, igmpV2Length)
	b[0] = igmpQueryType
	b[1] = byte(q.responseInterval().Milliseconds() / 100)
	b = append(b, timers...)
	binary.BigEndian.PutUint16(b[2:], checksum(b))
	return b
}

// parseQuery takes general queries of every version. One for a single group
// keeps no other membership alive, so it is no sign of a working querier.
func parseQuery(b []byte, ipv6 bool) (q query, ok bool) {
	kind := byte(igmpQueryType)
	group := 4
	length := igmpV2Length
	if ipv6 {
		kind = mldQueryType
		group = 8
		length = mldV1Length
	}
	knownLength := len(b) == length || len(b) >= length+timersLength
	if !knownLength || b[0] != kind {
		return q, false
	}
	if !ipv6 && checksum(b) != 0 {
		return q, false
	}
	if len(b) > length {
		q = query{robustness: int(b[length] & 7), interval: decodeInterval(b[length+1])}
	}
	return q, slices.Max(b[group:length]) == 0
}

// encodeInterval rounds up, so that no listener expects a query too early.
func encodeInterval(d time.Duration) byte {
	var code byte
	for code < 255 && decodeInterval(code) < d {
		code++
	}
	return code
}

// RFC 3376 4.1.7: from 128 on, the code is a 3-bit exponent and a 4-bit mantissa.
func decodeInterval(code byte) time.Duration {
	seconds := int(code)
	if code >= 128 {
		seconds = int(code&0xf|0x10) << (code>>4&7 + 3)
	}
	return time.Duration(seconds) * time.Second
}

// checksum is that of RFC 1071. It is zero over a message that holds its own.
func checksum(b []byte) uint16 {
	var sum uint32
	for i, octet := range b {
		sum += uint32(octet) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
