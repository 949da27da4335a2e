package domain

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// maxReportedHeight limits what a subordinate reports, so that sums cannot overflow.
const maxReportedHeight = 1 << 16

// maxIntervalLevels limits the interval that a subordinate reports to what so many levels
// of providers need. With no limit it could put throughput enforcement off for good.
const maxIntervalLevels = 32

// shape is what ErectDomainRequests carry (11.8).
type shape struct {
	heights   tally[int] // as the downward connections reported them
	intervals tally[time.Duration]

	withheld     bool
	sentHeight   int // 0 until the first request
	sentInterval time.Duration
	// tooHigh is the least height at which a PlumbDomainIndication from above would
	// disconnect part of a subordinate's subtree, or 0 if none has come.
	tooHigh int
}

// Height returns the provider's height. A leaf's is 1.
func (m *Machine) Height() int { return highest(m.shape.heights, 0) + 1 }

// Height returns the height that the subordinate last reported, or 0.
func (l *Link) Height() int { return l.height }

// Erected reports whether the subordinate has sent an ErectDomainRequest.
func (l *Link) Erected() bool { return l.erected }

// HasUsers reports whether the subordinate has users, or has offered some in a merge.
func (l *Link) HasUsers() bool { return len(l.users) > 0 || l.merging > 0 }

// LeafInterval returns the interval of a link to a leaf that reports none. Each level of
// providers adds as much. It is 0 if the domain has no minimum throughput.
func (m *Machine) LeafInterval() time.Duration { return m.intervalOver(0) }

// WithholdShape stops or resumes the ErectDomainRequests to the superior. The loss of
// the upward link resumes them too.
func (m *Machine) WithholdShape(withhold bool) {
	if m.shape.withheld != withhold {
		m.shape.withheld = withhold
		m.reportShape()
	}
}

// Interval returns the time over which a downward link must reach the minimum
// throughput (13.3), or 0 if the domain has none.
func (l *Link) Interval() time.Duration { return l.m.intervalOver(l.interval) }

// intervalOver is long enough for one full PDU after the subordinate's own
// interval has passed, so that the lowest provider acts first.
func (m *Machine) intervalOver(sub time.Duration) time.Duration {
	rate := int64(m.params.MinThroughput)
	if rate == 0 {
		return 0
	}
	ms := (int64(m.params.MaxMCSPDUSize)*1000 + rate - 1) / rate
	return sub + max(time.Second, time.Duration(ms)*time.Millisecond)
}

func (m *Machine) countShape(l *Link, n int) {
	m.shape.heights.add(l.height, n)
	m.shape.intervals.add(l.interval, n)
}

// reportShape tells the superior of a change in height or interval.
func (m *Machine) reportShape() {
	if m.up == nil || m.shape.withheld {
		return
	}
	s := &m.shape
	height := m.Height()
	interval := m.intervalOver(highest(s.intervals, 0))
	if height != s.sentHeight || interval != s.sentInterval {
		s.sentHeight = height
		s.sentInterval = interval
		m.send(m.up, &mcspdu.ErectDomainRequest{SubHeight: height, SubInterval: int(interval.Milliseconds())})
	}
}

// erectDomainRequest handles an ErectDomainRequest (11.8).
func (m *Machine) erectDomainRequest(from *Link, p *mcspdu.ErectDomainRequest) {
	if from.attachment {
		return
	}
	m.countShape(from, -1)
	longest := maxIntervalLevels * m.LeafInterval()
	from.erected = true
	from.height = min(p.SubHeight, maxReportedHeight)
	from.interval = time.Duration(min(int64(p.SubInterval), longest.Milliseconds())) * time.Millisecond
	m.countShape(from, +1)
	if s := &m.shape; s.tooHigh > 0 && from.height >= s.tooHigh {
		// This branch is too high, and may have been added since the last plumb. This
		// provider's height may be unchanged, so force a report: the top then plumbs again.
		s.sentHeight = 0
	}
	m.reportShape()
	// A leaf has nothing below it to disconnect, and some implementations of a leaf
	// close the connection when they get a PlumbDomainIndication.
	if m.up == nil && from.height >= m.params.MaxHeight && from.height > 1 {
		m.plumb(&mcspdu.PlumbDomainIndication{HeightLimit: m.params.MaxHeight})
	}
}

// plumbDomainIndication handles a PlumbDomainIndication (11.7).
func (m *Machine) plumbDomainIndication(p *mcspdu.PlumbDomainIndication) {
	if p.HeightLimit == 0 {
		m.Disconnect(m.up, mcspdu.ReasonProviderInitiated, &DisconnectError{
			Reason: mcspdu.ReasonProviderInitiated,
			Detail: fmt.Sprintf("it lies in a cycle, or more than maxHeight (%d) connections below the top", m.params.MaxHeight),
		})
		return
	}
	// Capping the limit ends a cycle soon, whatever limit the indication started with.
	limit := min(p.HeightLimit, m.params.MaxHeight)
	m.shape.tooHigh = min(limit, cmp.Or(m.shape.tooHigh, limit))
	m.plumb(&mcspdu.PlumbDomainIndication{HeightLimit: limit - 1, Extensions: p.Extensions})
}

// plumb sends p on all downward connections (11.7). Those still in set-up get
// it later: when providers call each other at once, one of them closes a cycle.
func (m *Machine) plumb(p *mcspdu.PlumbDomainIndication) {
	m.broadcast(p, nil)
	for _, l := range m.pending.list {
		l.plumb = p
	}
}
