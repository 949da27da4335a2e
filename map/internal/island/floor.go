package island

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// This file drops a lower neighbour whose reliable data crawls. Each packet that gets through
// restarts the stall timeout, so that alone would let it hold its senders back for ever.

const (
	// While reliable data waits for a connection, that must take leastTake octets within
	// takeTimeouts stall timeouts, as a plain connection must.
	leastTake    = 64 << 10
	takeTimeouts = 3

	// A neighbour's port counts as flooded once it has shown that for floodShown.
	floodShown = 3 * directLife
)

// A floor is what a pace remembers of a neighbour that may be crawling.
type floor struct {
	octets int           // towards the next leastTake
	spent  time.Duration // on those
	flood  time.Duration // for which it has shown a flood, without a break
}

// checkFloor ends a tick.
func (p *pace) checkFloor(in intake) error {
	if p.link == p.link.is.upward {
		return nil
	}
	if err := p.checkFlooded(in); err != nil {
		return err
	}
	return p.checkTake(in)
}

// checkFlooded holds a flooded neighbour to keeping up. The stream leaves it next to nothing,
// and will not slow down, so there is no pace of its own that its senders could settle to.
func (p *pace) checkFlooded(in intake) error {
	l := p.link
	if !slices.ContainsFunc(l.outLegList, (*outLeg).showsFlood) {
		p.floor.flood = 0
		return nil
	}
	p.floor.flood += paceTick
	if p.floor.flood < floodShown {
		return nil
	}
	patience, _ := l.patience()
	for o := range l.owingLegs() {
		// What the connection has delivered waits for someone beyond the neighbour.
		undelivered := in.pushedBack || !o.unicast
		if behind := p.behind(o); undelivered && behind >= patience {
			return fmt.Errorf("%w: a live stream floods its port, and it is %v behind with reliable data", domain.ErrStalled, behind)
		}
	}
	return nil
}

// behind returns how long a leg's oldest unacknowledged packet has waited, if it is reliable.
func (p *pace) behind(o *outLeg) time.Duration {
	if o.flow.key.Unreliable || len(o.sendTimes) == 0 {
		return 0
	}
	return time.Duration(p.ticks-o.sendTimes[0].tick) * paceTick
}

func (p *pace) checkTake(in intake) error {
	f := &p.floor
	f.octets += in.octets
	f.spent += paceTick
	if f.octets >= leastTake || !in.pushedBack || !p.link.owesReliableUnicast() {
		f.octets = 0
		f.spent = 0
	}
	if limit := takeTimeouts * max(p.link.cfg.StallTimeout, minSilence*beat); f.spent >= limit {
		return fmt.Errorf("%w: took less than %d KiB in %v while output waited", domain.ErrStalled, leastTake>>10, limit)
	}
	return nil
}

func (l *Link) owesReliableUnicast() bool {
	for o := range l.owingLegs() {
		if o.unicast && !o.flow.key.Unreliable && o.unacknowledged() {
			return true
		}
	}
	return false
}
