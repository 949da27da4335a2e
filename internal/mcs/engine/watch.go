package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// A consumer is a tcSet or an attachment, which the domain inspects for as long
// as output waits on it.
type consumer interface {
	// inspect accounts for the time since the last inspection, and drops the
	// consumer if it is too slow. It reports whether output still waits.
	inspect(elapsed time.Duration) bool
	gauge() *meter
	// backlog returns about how many octets wait for it.
	backlog() int64
	// octetsWritten returns about how many have gone to its sockets, or out of its
	// mailbox, in all. A peer's TCP may have acknowledged fewer: see progress.taken.
	octetsWritten() int64
	// leaf reports whether it has no connections below it.
	leaf() bool
	// drop puts it out of the domain, and names it in the log and the status.
	drop(cause error)
}

// A meter is what the domain keeps for each consumer.
type meter struct {
	domain.Meter
	watched bool // listed in Domain.watched

	behindFor     time.Duration // with a backlog of farBehind
	writtenBefore int64         // when that time began
}

func stalled(patience time.Duration) error {
	return fmt.Errorf("%w: took nothing for %v while output waited", ErrStalled, patience)
}

// maxUncharged bounds the control PDUs that wait for one consumer and hold no sender
// back. It has room for every user of a full domain to leave at once.
const maxUncharged = 8 << 20

var errPiledUp = fmt.Errorf("%w: over %d MiB of indications waited for it", ErrStalled, maxUncharged>>20)

// uncharged reports whether no quota bounds the likes of p. A detach may have a hold,
// but each user that comes and goes can bring a new quota.
func uncharged(p mcspdu.PDU, hold *credit.Hold) bool {
	_, detach := p.(*mcspdu.DetachUserIndication)
	return detach || hold == nil
}

// Patience returns how long l may take nothing while output waits. Each level
// below it adds a quarter of the stall timeout, so that the provider next to a stalled
// user acts first and no more than that user is lost (13.3). It runs on the
// domain's goroutine.
func (d *Domain) Patience(l *domain.Link) time.Duration {
	return patienceAt(l.Height(), d.StallTimeout())
}

const (
	// Each level below a link adds 1/levelDivisor of the stall timeout to its patience.
	levelDivisor = 4
	// maxLevels is the most levels that a peer's own word earns it time for.
	maxLevels = 8
	// A closing uplink may take nothing for this many stall timeouts.
	upwardCloseTimeouts = 3
	// A terminal's own provider gives its user this many.
	ownUserTimeouts = 2
)

func patienceAt(height int, timeout time.Duration) time.Duration {
	return timeout + time.Duration(min(height, maxLevels))*timeout/levelDivisor
}

// userPatience returns how long a local user may take nothing. A terminal's own provider has
// no one else to protect, so it lets the gateway act first, which names and remembers it.
func (d *Domain) userPatience() time.Duration {
	if d.cfg.Dependent && len(d.connections) == 1 {
		return ownUserTimeouts * d.StallTimeout()
	}
	return d.StallTimeout()
}

// closePatience is Patience for a link that is closing. A higher provider gets
// longer, since a stalled user anywhere above may be holding it back.
func (d *Domain) closePatience(l *domain.Link) time.Duration {
	if l.Upward() {
		return upwardCloseTimeouts * d.StallTimeout()
	}
	return d.Patience(l)
}

func (d *Domain) inspectionPeriod() time.Duration {
	return min(max(d.StallTimeout()/10, time.Millisecond), 250*time.Millisecond)
}

func (d *Domain) watch(c consumer) {
	if m := c.gauge(); !m.watched {
		m.watched = true
		d.watched = append(d.watched, c)
	}
}

// nextInspection returns when to inspect the consumers next, or the zero time
// if nothing waits. An idle domain has no timer.
func (d *Domain) nextInspection(now time.Time) time.Time {
	if len(d.watched) == 0 && d.blockedUplink() == nil {
		d.inspected = time.Time{}
		return time.Time{}
	}
	if d.inspected.IsZero() {
		d.inspected = now
	}
	return d.inspected.Add(d.inspectionPeriod())
}

// supervise inspects the consumers if that is due.
func (d *Domain) supervise(now time.Time) {
	period := d.inspectionPeriod()
	elapsed := now.Sub(d.inspected)
	if d.inspected.IsZero() || elapsed < period {
		return
	}
	d.inspected = now
	// Time in which this process did not run is no one else's fault.
	elapsed = min(elapsed, 2*period)
	for _, c := range slices.Clone(d.watched) {
		c.gauge().watched = c.inspect(elapsed)
		d.checkBehind(c, elapsed)
	}
	d.watched = slices.DeleteFunc(d.watched, func(c consumer) bool { return !c.gauge().watched })
	if uplink := d.blockedUplink(); uplink != nil {
		uplink.keepUplink(elapsed)
	}
	if d.moved {
		d.movedAt = now
	}
	d.moved = false
}

// Supervising reports whether output waits at a consumer that this provider answers for:
// one that it will drop if it stalls. An island gives that to its neighbours as the reason
// for acknowledgements that do not come. A program with a single connection is itself the
// receiver, and so has a reason only while its users move. It runs on the domain's goroutine.
func (d *Domain) Supervising(now time.Time) bool {
	const lately = 2 * time.Second
	if now.Sub(d.movedAt) < lately {
		return true
	}
	return len(d.watched) > 0 && len(d.connections) > 1
}

// checkBehind drops a receiver that is far behind and slow. A provider above may be reading
// ahead for it from beyond an island, and would be dropped itself once it could read no more.
func (d *Domain) checkBehind(c consumer, elapsed time.Duration) {
	m := c.gauge()
	behind := c.backlog()
	if d.layer == nil || !c.leaf() || behind < farBehind {
		m.behindFor = 0
		return
	}
	if written := c.octetsWritten(); m.behindFor == 0 || written-m.writtenBefore >= quotaMax {
		m.behindFor = 0
		m.writtenBefore = written
	}
	m.behindFor += elapsed
	if m.behindFor >= takeTimeouts*d.StallTimeout() {
		c.drop(fellBehind(behind))
	}
}

func fellBehind(octets int64) error {
	return fmt.Errorf("%w: fell %d MiB behind", ErrStalled, octets>>20)
}
