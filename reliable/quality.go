package reliable

import "time"

const (
	// Loss is judged over periods of at least this long and this many packets.
	periodTime    = 200 * time.Millisecond
	periodPackets = 32
	// A path is lossy after lossyPeriods periods in a row above lossyRate, and
	// sound again after one below soundRate.
	lossyRate    = 0.25
	lossyPeriods = 3
	soundRate    = 0.15
	// Evidence, good or bad, is forgotten after this long.
	evidenceLife = 2 * time.Second
)

// quality gathers the evidence on one multicast path.
type quality struct {
	heard  bool
	lowest Seq       // the lowest number heard
	fullAt time.Time // when a datagram of full size last came

	periodAt       time.Time
	expected, lost int
	badPeriods     int
	unsoundAt      time.Time // when a period last ended above soundRate
}

func (q *quality) hear(now time.Time, n Seq, full bool) {
	if !q.heard || n < q.lowest {
		q.heard = true
		q.lowest = n
	}
	if full {
		q.fullAt = now
	}
}

func (q *quality) count(now time.Time, expected, lost int) {
	if now.Sub(q.periodAt) > evidenceLife {
		q.periodAt = now
		q.expected = 0
		q.lost = 0
		q.badPeriods = 0
	}
	// An outage is one event, however many packets it took.
	spared := max(0, lost-periodPackets)
	q.expected += expected - spared
	q.lost += lost - spared
	if q.expected < periodPackets || now.Sub(q.periodAt) < periodTime {
		return
	}
	rate := float64(q.lost) / float64(q.expected)
	q.periodAt = now
	q.expected = 0
	q.lost = 0
	q.unsoundAt = time.Time{}
	if rate > soundRate {
		q.unsoundAt = now
	}
	q.badPeriods++
	if rate <= lossyRate {
		q.badPeriods = 0
	}
}
