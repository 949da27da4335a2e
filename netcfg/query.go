package netcfg

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"
)

// The defaults of RFC 3376 section 8 and RFC 3810 section 9.
const (
	defaultQueryInterval    = 125 * time.Second
	defaultResponseInterval = 10 * time.Second
	defaultRobustness       = 2
	lastMemberInterval      = time.Second
)

// A version is one of IGMP. MLDv1 is IGMPv2 for IPv6, and MLDv2 is IGMPv3.
type version int

const (
	igmpV1 version = iota + 1
	igmpV2
	igmpV3
)

func (v version) name(ipv6 bool) string {
	if ipv6 {
		return fmt.Sprint("MLDv", int(v)-1)
	}
	return fmt.Sprint("IGMPv", int(v))
}

const (
	igmpQueryType = 0x11
	mldQueryType  = 130
	// The lengths of the older messages, which end with their group. The newer queries
	// add their timers and sources.
	igmpV2Length, mldV1Length = 8, 24
	timersLength              = 4
	suppressFlag              = 0x08
	robustnessBits            = 0x07
)

// A query asks hosts for their groups, or about one (RFC 3376 4.1, RFC 3810 5.1). Its
// zero fields are those that an older version does not carry.
type query struct {
	version version
	group   netip.Addr   // none in a general query
	sources []netip.Addr // of the group, if it asks about these alone
	// suppress tells other routers to leave their timers alone, since a member has answered.
	suppress   bool
	robustness int
	interval   time.Duration
}

func queryProtocol(ipv6 bool) string {
	if ipv6 {
		return "MLD"
	}
	return "IGMP"
}

func (q query) general() bool { return !q.group.IsValid() }

// responseInterval is how long hosts may take to answer. It must be shorter than
// the interval, and at 10 s or less it needs no floating-point code.
func (q query) responseInterval() time.Duration {
	if !q.general() {
		return lastMemberInterval
	}
	return min(defaultResponseInterval, q.interval/2)
}

func (q query) marshal(ipv6 bool) []byte {
	b := make([]byte, olderLength(ipv6))
	copy(b[len(b)-addressLength(ipv6):], q.group.AsSlice())
	if q.version == igmpV3 {
		flags := byte(q.robustness)
		if q.suppress {
			flags |= suppressFlag
		}
		b = binary.BigEndian.AppendUint16(append(b, flags, encodeInterval(q.interval)), uint16(len(q.sources)))
		for _, source := range q.sources {
			b = append(b, source.AsSlice()...)
		}
	}
	if ipv6 {
		b[0] = mldQueryType
		binary.BigEndian.PutUint16(b[4:], uint16(q.responseInterval().Milliseconds()))
		return b // the kernel fills in an ICMPv6 checksum
	}
	b[0] = igmpQueryType
	if q.version != igmpV1 {
		b[1] = byte(q.responseInterval().Milliseconds() / 100)
	}
	binary.BigEndian.PutUint16(b[2:], checksum(b))
	return b
}

// parseQuery takes queries of every version, which their length tells (RFC 3376 7.1).
func parseQuery(b []byte, ipv6 bool) (q query, ok bool) {
	kind := byte(igmpQueryType)
	if ipv6 {
		kind = mldQueryType
	}
	length := olderLength(ipv6)
	knownLength := len(b) == length || len(b) >= length+timersLength
	if !knownLength || b[0] != kind {
		return query{}, false
	}
	if !ipv6 && len(b) == length && b[1] == 0 {
		return query{version: igmpV1}, true // its group field means nothing
	}
	q.version = igmpV2
	if group := olderGroup(b, ipv6); !group.IsUnspecified() {
		q.group = group
	}
	if timers := b[length:]; len(timers) > 0 {
		q.version = igmpV3
		q.suppress = timers[0]&suppressFlag != 0
		q.robustness = int(timers[0] & robustnessBits)
		q.interval = decodeInterval(timers[1])
		q.sources, _, ok = cutAddresses(timers[timersLength:], int(binary.BigEndian.Uint16(timers[2:])), ipv6)
		if !ok {
			return query{}, false
		}
	}
	return q, q.general() || q.group.IsMulticast()
}

func olderLength(ipv6 bool) int {
	if ipv6 {
		return mldV1Length
	}
	return igmpV2Length
}

func addressLength(ipv6 bool) int {
	if ipv6 {
		return 16
	}
	return 4
}

// olderGroup reads the group of a message that has at least the older length.
func olderGroup(b []byte, ipv6 bool) netip.Addr {
	end := olderLength(ipv6)
	group, _ := netip.AddrFromSlice(b[end-addressLength(ipv6) : end])
	return group
}

func cutAddresses(b []byte, count int, ipv6 bool) (addrs []netip.Addr, rest []byte, ok bool) {
	size := addressLength(ipv6)
	if len(b) < count*size {
		return nil, nil, false
	}
	for i := range count {
		a, _ := netip.AddrFromSlice(b[i*size:][:size])
		addrs = append(addrs, a)
	}
	return addrs, b[count*size:], true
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
