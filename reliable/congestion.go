package reliable

import "time"

const (
	minWindow     = 8
	initialWindow = 32
	maxWindow     = Window / 2
	initialRTT    = time.Millisecond

	// A queue longer than this marks a loss as congestion. With a shorter one, a
	// lone loss is taken for noise, which sending less would not cure.
	queueLimit = 5 * time.Millisecond
	// backOff is what a congestion event leaves of the window.
	backOff = 0.7
	// This many rounds after a cut show what the path loses when it is not full.
	calmRounds = 2

	// The pacer runs at twice the window per round trip: it spreads packets out, and
	// the window alone sets the rate.
	paceGain = 2
	// Timers wake about a millisecond late, so the pacer saves up twice that.
	paceDepth = 2 * time.Millisecond
)

// A weight is how much of the congestion window packets take. A small one takes less
// than a full one, so that a trickle of them needs few reports. It still takes a place
// in every queue, so it never takes less than 1.
type weight int64

const fullWeight = 8

func weigh(octets, full int) weight {
	return weight(1 + max(octets-1, 0)*fullWeight/max(full, 1))
}

// signals is what the receivers' reports said during one round trip.
type signals struct {
	loss  bool // some packet was lost
	heavy bool // several in a row, or at a rate that noise does not explain
}

// A congestion window limits the packets that the slowest receiver has not yet
// seen. It grows by doubling and then by one packet a round trip, and shrinks by
// a factor, as TCP's does.
type congestion struct {
	size      float64
	slowStart bool

	roundEnd Seq  // the round is over once all receivers have seen this much
	limited  bool // the window made the sender wait in this round
	settling bool // this round's losses stem from before the last cut
	calm     int  // rounds left in which the window is still well below where it was cut
	cutRTT   time.Duration
	signals
}

func newCongestion() congestion { return congestion{size: initialWindow, slowStart: true} }

// advance closes the round if it is over. rtt and queue are the worst
// receiver's round-trip time, and the part of it spent waiting.
func (c *congestion) advance(seen, sent Seq, rtt, queue time.Duration) {
	if seen < c.roundEnd {
		return
	}
	before := c.size
	switch {
	case c.settling:
	case c.heavy:
		c.size *= backOff
	case c.loss && queue > queueLimit:
		// Cut no deeper than drains the excess queue.
		c.size *= max(backOff, float64(rtt-queue+queueLimit)/float64(rtt))
	case !c.limited:
	case c.slowStart && queue <= 2*queueLimit:
		c.size *= 2
	default:
		c.slowStart = false
		c.size++
	}
	c.calm = max(c.calm-1, 0)
	// A cut has drained the queue only if the round trip has become shorter.
	drained := rtt < c.cutRTT*9/10
	if c.settling && (drained || c.size == minWindow) {
		c.calm = calmRounds
	}
	c.settling = c.size < before
	if c.settling {
		c.cutRTT = rtt
	}
	c.slowStart = c.slowStart && !c.settling
	c.size = min(max(c.size, minWindow), maxWindow)
	c.roundEnd = sent + 1
	c.limited = false
	c.signals = signals{}
}

// restart begins again from the least window, as TCP does after a timeout. The losses among
// the packets that have been sent are then accounted for.
func (c *congestion) restart(sent Seq) {
	*c = congestion{size: minWindow, slowStart: true, roundEnd: sent + 1, settling: true}
}

// A pacer is a token bucket that counts datagrams.
type pacer struct {
	tokens float64
	rate   float64 // a second
	filled time.Time
}

func (p *pacer) fill(now time.Time, window int, rtt time.Duration) {
	p.rate = paceGain * float64(window) / max(rtt, rttUnit).Seconds()
	depth := min(max(p.rate*paceDepth.Seconds(), minWindow), float64(window))
	p.tokens = min(depth, p.tokens+p.rate*now.Sub(p.filled).Seconds())
	p.filled = now
}

// ready returns when there will be tokens for a small batch.
func (p *pacer) ready() time.Time {
	wait := (minWindow/2 - p.tokens) / p.rate
	return p.filled.Add(max(time.Duration(wait*float64(time.Second)), rttUnit))
}
