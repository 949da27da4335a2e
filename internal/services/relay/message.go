package relay

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"time"
)

// A kind is the first octet of a live message.
type kind byte

const (
	kindUDP kind = iota + 1
	kindRTP
	// kindHello has no datagram. It lets the outputs know of an input that is idle.
	kindHello
)

// headerLen is that of the kind and the time.
const headerLen = 5

// A datagram is a live message from an input.
type datagram struct {
	kind kind
	// at is when the input read it, in microseconds from any start. It wraps.
	at      uint32
	payload []byte
}

// putHeader fills in the start of a message.
func putHeader(message []byte, k kind, at time.Duration) {
	message[0] = byte(k)
	binary.BigEndian.PutUint32(message[1:], uint32(at.Microseconds()))
}

// parseDatagram reports false for a message that is not an input's, such as a screen's.
func parseDatagram(message []byte) (datagram, bool) {
	if len(message) < headerLen || kind(message[0]) < kindUDP || kind(message[0]) > kindHello {
		return datagram{}, false
	}
	return datagram{kind(message[0]), binary.BigEndian.Uint32(message[1:]), message[headerLen:]}, true
}

// stream returns what a player that reads a stream of octets is to get. Of RTP that is the
// payload (RFC 3550, 5.1), and of RTCP or anything else in its place, nothing.
func (d datagram) stream() []byte {
	const (
		fixedLen                 = 12
		hasPadding, hasExtension = 0x20, 0x10
		firstRTCP, lastRTCP      = 192, 223 // RFC 5761, 4
	)
	p := d.payload
	if d.kind != kindRTP {
		return p
	}
	if len(p) < fixedLen || p[0]>>6 != 2 || (p[1] >= firstRTCP && p[1] <= lastRTCP) {
		return nil
	}
	start := fixedLen + 4*int(p[0]&0x0f)
	if p[0]&hasExtension != 0 {
		if len(p) < start+4 {
			return nil
		}
		start += 4 + 4*int(binary.BigEndian.Uint16(p[start+2:]))
	}
	end := len(p)
	if p[0]&hasPadding != 0 {
		end -= int(p[end-1])
	}
	if start > end {
		return nil
	}
	return p[start:end]
}

// A route is an output's UDP socket, which it tells each input of: see loop.go.
type route struct {
	from   netip.AddrPort
	toPort uint16
	host   hostMark
}

const routePrefix = "\xd1OUT"

func (r route) message() []byte {
	b := binary.BigEndian.AppendUint16([]byte(routePrefix), r.toPort)
	b = binary.BigEndian.AppendUint32(b, uint32(r.host))
	b, _ = r.from.AppendBinary(b) // It never fails.
	return b
}

func parseRoute(message []byte) (r route, ok bool) {
	rest, ok := bytes.CutPrefix(message, []byte(routePrefix))
	if !ok || len(rest) < 6 || r.from.UnmarshalBinary(rest[6:]) != nil {
		return route{}, false
	}
	return route{plain(r.from), binary.BigEndian.Uint16(rest), hostMark(binary.BigEndian.Uint32(rest[2:]))}, true
}
