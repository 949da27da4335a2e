package simlan

import "time"

const (
	// Ethernet, IPv4 and TCP headers, with timestamps.
	tcpOverhead = 14 + 20 + 32
	tcpSegment  = 1448
	// A write is taken this many octets at a time, so that it shares the port.
	tcpPart = 16 * tcpSegment
)

// A Stream is one direction of a TCP connection: ordered, lossless, and costing
// what TCP costs on the wire.
type Stream struct {
	// Delay is added to the LAN's latency.
	Delay time.Duration

	from, to *Host
	arrival  time.Time
	cut      bool
}

// Stream returns a stream from h to peer.
func (h *Host) Stream(peer *Host) *Stream { return &Stream{from: h, to: peer} }

// Write carries n octets. It calls taken when the next Write may be made, and
// arrived when all n have reached the peer.
func (s *Stream) Write(n int, taken, arrived func()) {
	l := s.from.lan
	part := min(n, tcpPart)
	segments := max(1, (part+tcpSegment-1)/tcpSegment)
	size := part + segments*tcpOverhead
	s.from.Sent += int64(size)
	s.to.Sent += int64((segments + 1) / 2 * tcpOverhead) // its acknowledgements

	l.At(s.from.Out.pass(l.now, size), func() {
		if s.cut {
			return
		}
		crossed := s.to.In.pass(l.now, size)
		if part < n {
			l.At(crossed.Add(-time.Duration(size)*time.Second/time.Duration(s.to.In.Rate)), func() {
				s.Write(n-part, taken, arrived)
			})
			return
		}
		s.arrival = later(s.arrival, crossed.Add(latency+s.Delay))
		l.At(s.arrival, func() {
			if !s.cut {
				arrived()
			}
		})
		taken()
	})
}

// Cut loses all that is on its way or is written later.
func (s *Stream) Cut() { s.cut = true }
