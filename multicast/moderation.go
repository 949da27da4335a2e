package multicast

import (
	"sync/atomic"
	"time"
)

// To be woken costs a receiver as much as dozens of datagrams do. So, as a network card moderates
// its interrupts, a stream in bulk is read at intervals, and wakes no one in between.
const (
	ratePeriod = 16 * time.Millisecond
	// A stream is in bulk if it brings this much in a period, which is 40 Mbit/s.
	minBulk = 80_000

	// The interval is the time in which goodBatch arrives, up to maxInterval. A stream that
	// needs less than minInterval for that fills its batches anyway.
	goodBatch   = 384 << 10
	minInterval = time.Millisecond
	maxInterval = 4 * time.Millisecond
	// A batch is at most one part in bufferParts of what the socket can queue. Senders keep
	// no more than that buffer in flight, so waiting for more would slow them.
	bufferParts = 8
)

// Moderate trades delay for processor time. While it is on and over 40 Mbit/s is arriving,
// Receive lets each batch gather for up to 4 ms. It is off at first.
func (e *Endpoint) Moderate(on bool) { e.moderator.on.Store(on) }

// A moderator decides when an endpoint is next to be read.
type moderator struct {
	on     atomic.Bool
	buffer int // what a socket can queue

	periodStart time.Time
	octets      int           // since then
	interval    time.Duration // zero unless the stream is in bulk
}

// note records a batch, and returns how long the next is to gather.
func (m *moderator) note(now time.Time, octets int) time.Duration {
	if elapsed := now.Sub(m.periodStart); elapsed >= ratePeriod {
		m.interval = m.intervalFor(float64(m.octets) / float64(elapsed) * float64(ratePeriod))
		m.periodStart = now
		m.octets = 0
	}
	m.octets += octets
	if !m.on.Load() {
		return 0
	}
	return m.interval
}

func (m *moderator) intervalFor(octetsPerPeriod float64) time.Duration {
	if octetsPerPeriod < minBulk {
		return 0
	}
	batch := min(goodBatch, m.buffer/bufferParts)
	interval := time.Duration(float64(batch) / octetsPerPeriod * float64(ratePeriod))
	if interval < minInterval {
		return 0
	}
	return min(interval, maxInterval)
}
