package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// A consumer is a tcSet or an attachment, which the domain inspects for as long
// as output waits on it.
type consumer interface {
	// inspect accounts for the time since the last inspection, and drops the
	// consumer if it is too slow. It reports whether output still waits.
	inspect(elapsed time.Duration) bool
	gauge() *meter
}

// A meter is what the domain keeps for each consumer.
type meter struct {
	domain.Meter
	watched bool // listed in Domain.watched
}

func stalled(patience time.Duration) error {
	return fmt.Errorf("%w: took nothing for %v while output waited", ErrStalled, patience)
}

// Patience returns how long l may take nothing while output waits. Each level
// below it adds a quarter of the stall timeout, so that the provider next to a stalled
// user acts first and no more than that user is lost (13.3). It runs on the
// domain's goroutine.
func (d *Domain) Patience(l *domain.Link) time.Duration {
	const maxLevels = 16 // the height is the peer's claim
	levels := min(l.Height(), maxLevels)
	return d.StallTimeout() + time.Duration(levels)*d.StallTimeout()/4
}

// closePatience is Patience for a link that is closing. A higher provider gets
// longer, since a stalled user anywhere above may be holding it back.
func (d *Domain) closePatience(l *domain.Link) time.Duration {
	if l.Upward() {
		return 3 * d.StallTimeout()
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
	}
	d.watched = slices.DeleteFunc(d.watched, func(c consumer) bool { return !c.gauge().watched })
	if uplink := d.blockedUplink(); uplink != nil {
		uplink.pulse()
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

// blockedUplink returns the upward tcSet if its input is being held back.
func (d *Domain) blockedUplink() *tcSet {
	if d.uplink == nil || d.uplink.tcSet == nil {
		return nil
	}
	for _, t := range d.uplink.tcSet.tcs {
		if blocked, _ := t.quota.state(); blocked {
			return d.uplink.tcSet
		}
	}
	return nil
}

// pulse tells the higher provider that this subtree is slow but moving. TCP
// reopens a window only in large steps, so from above a very slow user would
// look like a dead subtree. Restating the height (11.8) changes nothing at any
// provider, and ours takes it for progress.
func (ts *tcSet) pulse() {
	moved := ts.domain.moved
	for _, t := range ts.tcs {
		_, released := t.quota.state()
		moved = moved || released != t.progress.released
		t.progress.released = released
	}
	if moved && ts.tcs[0].queue.Len() == 0 {
		erect := ts.erect
		ts.SendControl(&erect)
	}
}

// progress is what inspections remember of one TC.
type progress struct {
	backlogged  bool // the queue has not been empty since the last inspection
	unconfirmed bool // the peer's TCP may not have all that was written
	idle        time.Duration
	taken       uint64  // by the peer, at the last inspection
	written     uint64  // stands in for taken on a socket that cannot tell
	density     float64 // PDUs per octet in the latest write
	released    int64   // of the input's quota, at the last pulse
}

func (ts *tcSet) gauge() *meter { return &ts.meter }

func (ts *tcSet) inspect(elapsed time.Duration) bool {
	if ts.closing.Load() {
		return false
	}
	silence := 3 * ts.domain.StallTimeout()
	outstanding := false
	for _, t := range ts.tcs {
		p := &t.progress
		if t.queue.Len() > 0 {
			p.unconfirmed = true
		} else if p.unconfirmed {
			p.unconfirmed = unacknowledgedOn(t) > 0
		}
		if p.unconfirmed && vanishedOn(t, silence) {
			ts.abort(fmt.Errorf("transport failed: the peer's host has not answered for %v", silence))
			return false
		}
		outstanding = outstanding || p.unconfirmed
	}
	if ts.link.Upward() {
		return outstanding // 13.3: only what is below can be too slow
	}
	if err := ts.checkPace(elapsed); err != nil {
		ts.abort(err)
		return false
	}
	return outstanding
}

// checkPace times each TC apart, so that control PDUs trickling into a stopped
// peer's socket buffer cannot hide that its data is stuck. Only a backlog that
// moves at a higher priority excuses a lower one (13.3).
func (ts *tcSet) checkPace(elapsed time.Duration) error {
	pulses := ts.pulses.Load()
	moved := pulses != ts.seenPulse
	ts.seenPulse = pulses
	var backlogged bool
	var pdus float64
	for _, t := range ts.tcs {
		if t.queue.Len() == 0 {
			continue
		}
		p := &t.progress
		taken, ok := takenOn(t)
		if !ok {
			taken = p.written
		}
		if !p.backlogged {
			p.backlogged = true
			p.taken = taken
			p.idle = 0
			continue
		}
		backlogged = true
		moved = moved || taken != p.taken
		pdus += float64(taken-p.taken) * p.density
		p.taken = taken
		p.idle += elapsed
		if moved {
			p.idle = 0
			ts.domain.moved = true
		}
		if patience := ts.domain.Patience(ts.link); p.idle >= patience {
			return stalled(patience)
		}
	}
	if !backlogged {
		ts.meter.Rest()
		return nil
	}
	return ts.meter.Add(ts.link, elapsed, pdus)
}
