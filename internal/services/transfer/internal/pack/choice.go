package pack

import "time"

const (
	// firstStint is how much is sent one way before the other is tried. It doubles
	// whenever the trial loses, up to longestStint.
	firstStint   = 256 << 20
	longestStint = 8 << 30
	// trialSize is far above what queues hold, so that a trial measures the path.
	trialSize = 32 << 20
	// leastGain is how much faster plain data must be, to be worth more traffic.
	leastGain = 1.1
)

// A Choice says whether to pack. It begins with packing, now and then tries the other
// way, and keeps the faster. It has no clock, and its zero value is ready to use.
type Choice struct {
	plain  bool // the way that is kept
	trying bool // the other one is in use
	losses int  // of the trials since the last change
	kept   tally
	tried  tally
}

type tally struct {
	octets int64
	took   time.Duration
}

func (t *tally) add(octets int, took time.Duration) {
	t.octets += int64(octets)
	t.took += took
}

func (t tally) rate() float64 { return float64(t.octets) / max(t.took, 1).Seconds() }

// Packs reports whether the next block is to be packed.
func (c *Choice) Packs() bool { return c.plain == c.trying }

// Sent notes the size that a block had before any packing, and how long it took to pack
// and to send.
func (c *Choice) Sent(octets int, took time.Duration) {
	if !c.trying {
		c.kept.add(octets, took)
		c.trying = c.kept.octets >= firstStint<<c.losses
		return
	}
	c.tried.add(octets, took)
	if c.tried.octets >= trialSize {
		c.decide()
	}
}

func (c *Choice) decide() {
	packed, plain := c.kept, c.tried
	if c.plain {
		packed, plain = plain, packed
	}
	next := Choice{plain: plain.rate() > leastGain*packed.rate()}
	if next.plain == c.plain {
		next.losses = c.losses
		if int64(firstStint)<<c.losses < longestStint {
			next.losses++
		}
	}
	*c = next
}
