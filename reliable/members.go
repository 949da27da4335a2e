package reliable

import (
	"net/netip"
	"time"
)

const (
	// A receiver is left behind when it has ignored this many polls, for this long.
	silentPolls = 5
	silentTime  = 120 * time.Millisecond

	// Loss is sampled over lossSample packets. A sample is heavy once it exceeds
	// twice the path's noise by lossMargin, or exceeds maxNoise.
	lossSample = 128
	lossMargin = 0.02
	maxNoise   = 0.15
	// Noise is measured over noiseSample packets at a time, and is the mean of about the
	// last noiseMemory samples.
	noiseSample = 64
	noiseMemory = 8

	// maxRepairWait is the most that unanswered requests stretch a repair's round trip to.
	maxRepairWait = time.Second

	// Silence, and figures that have improved, are noticed within surveyEvery.
	surveyEvery = 5 * time.Millisecond
	// maxMembers bounds the table. Receivers beyond it still get repairs.
	maxMembers = 4096
)

// A member is a receiver that reports.
type member struct {
	next     Seq // it has everything before this
	seen     Seq // one past the highest packet that it knows of
	capacity int

	rtt, minRTT time.Duration
	sampledAt   time.Time
	repairWait  time.Duration // see Sender.timeRepair
	lag         lag

	lost       uint16 // its count, as last reported
	sampleLost uint16 // that count when it had seen sampleFrom
	sampleFrom Seq
	noise      float64 // the loss that sending less does not cure
	samples    int     // how many samples noise is the mean of
	lossRate   float64 // over about the last lossSample packets
	// Of the packets sent just after cuts:
	calmSeen, calmLost int

	polls    int // unanswered
	polledAt time.Time
}

func (m *member) sampleRTT(now time.Time, rtt time.Duration) {
	if m.rtt == 0 {
		m.rtt = rtt
		m.minRTT = rtt
	}
	m.rtt += (rtt - m.rtt) / 4
	m.minRTT = min(m.minRTT, rtt)
	m.lag.sample(rtt)
	m.sampledAt = now
	m.repairWait = 0
}

// advance takes in how far the member has come, and its loss count.
func (m *member) advance(seen Seq, lost uint16, c *congestion) {
	more := int(max(seen, m.seen) - m.seen)
	moreLost := max(0, int(int16(lost-m.lost)))
	m.seen += Seq(more)
	m.lost += uint16(moreLost)
	m.lossRate = (m.lossRate*lossSample + float64(moreLost)) / float64(lossSample+more)
	c.loss = c.loss || moreLost > 0

	// A cut ends the loss from a full queue. What is still lost after it is noise.
	if c.calm > 0 {
		m.calmSeen += more
		m.calmLost += moreLost
	}
	if m.calmSeen >= noiseSample {
		m.samples = min(m.samples+1, noiseMemory)
		m.noise += (float64(m.calmLost)/float64(m.calmSeen) - m.noise) / float64(m.samples)
		m.calmSeen = 0
		m.calmLost = 0
	}
	sampleLost := float64(m.lost - m.sampleLost)
	heavy := sampleLost > lossSample*min(2*m.noise+lossMargin, maxNoise)
	if heavy || m.seen-m.sampleFrom >= lossSample {
		c.heavy = c.heavy || heavy
		if sampleLost == 0 {
			m.noise *= 0.9
		}
		m.sampleFrom = m.seen
		m.sampleLost = m.lost
	}
}

// members is the table of receivers, by the address that they report from.
type members map[netip.AddrPort]*member

// worst is the least favourable of each figure among the members.
type worst struct {
	next, seen Seq
	capacity   int
	rtt, queue time.Duration
	repairWait time.Duration

	atNext, atSeen int // how many members have come no further
	surveyed       time.Time
}

// stale reports whether a survey is due. A survey after every report would take
// time in proportion to the square of the number of members.
func (w *worst) stale(now time.Time) bool {
	return w.atNext <= 0 || w.atSeen <= 0 || now.Sub(w.surveyed) >= surveyEvery
}

// note takes in the change in a member that had come as far as next and seen.
func (w *worst) note(m *member, next, seen Seq) {
	if next == w.next && m.next > next {
		w.atNext--
	}
	if seen == w.seen && m.seen > seen {
		w.atSeen--
	}
	w.admit(m)
}

func (w *worst) admit(m *member) {
	w.capacity = min(w.capacity, m.capacity)
	w.rtt = max(w.rtt, m.rtt)
	w.queue = max(w.queue, m.rtt-m.minRTT)
	w.repairWait = max(w.repairWait, m.repairWait)
}

// repairTrip returns how long a repair counts as being on its way.
func (w *worst) repairTrip() time.Duration { return max(w.rtt, w.repairWait) }

// jammed reports whether some path has a queue that its round trip does not show.
func (w *worst) jammed() bool { return w.repairWait > w.rtt+queueLimit }

// least keeps the least of some numbers, and counts how often it occurs.
func least(lowest *Seq, count *int, n Seq) {
	if n < *lowest {
		*lowest = n
		*count = 0
	}
	if n == *lowest {
		*count++
	}
}

// survey forgets the silent members and sums up the rest.
func (ms members) survey(now time.Time, sent Seq) worst {
	w := worst{next: sent, seen: sent, capacity: maxWindow, surveyed: now}
	for addr, m := range ms {
		if m.polls >= silentPolls && now.Sub(m.polledAt) >= max(silentTime, 4*m.rtt) {
			delete(ms, addr)
			continue
		}
		least(&w.next, &w.atNext, m.next)
		least(&w.seen, &w.atSeen, m.seen)
		w.admit(m)
	}
	if w.rtt == 0 {
		w.rtt = initialRTT
	}
	return w
}

// poll notes that every member has been asked for a report.
func (ms members) poll(now time.Time) {
	for _, m := range ms {
		m.polls++
		if m.polls == 1 {
			m.polledAt = now
		}
	}
}
