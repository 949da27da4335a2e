package transfer

import "time"

// progress is how far a sender has come.
type progress struct {
	pass         int
	bytes, total int64 // of content, in this pass
	summedOnly   int64 // octets that were read for their digest alone, in all passes
	summedInARow int64 // of those, since anything was sent or asked
}

func (p *progress) sent(size int64) {
	p.bytes += size
	p.summedInARow = 0
}

func (p *progress) summed(size int64) {
	p.summedOnly += size
	p.summedInARow += size
}

// summing is false for short stretches, so that the display does not flicker.
func (p *progress) summing() bool { return p.summedInARow > milestoneStep }

func (p *progress) event() Event {
	if p.summing() {
		return Event{Kind: Scanning, Bytes: p.summedOnly}
	}
	return Event{Kind: Progress, Pass: p.pass, Bytes: p.bytes, Total: p.total}
}

// estimate works the pass's total out again from what is wanted of the rest of the batch.
// It runs under the roster's lock.
func (t *senderConn) estimate(now time.Time, rest span) {
	if now.Sub(t.estimated) < tick {
		return
	}
	t.estimated = now
	unwanted := t.roster.wanted().gaps(rest).size()
	t.progress.total = t.progress.bytes + t.manifest.bytes - rest.start - unwanted
}
