package domain

import (
	"errors"
	"fmt"
	"time"
)

// ErrStalled is wrapped by the cause for dropping a receiver that is too slow.
var ErrStalled = errors.New("receiver too slow")

// A Meter measures the output to a downward link against the domain's minimum
// throughput (13.3), for as long as back-pressure keeps some of it waiting.
type Meter struct {
	elapsed time.Duration
	pdus    float64
}

// Rest ends a spell of back-pressure. Good behaviour earns no credit.
func (t *Meter) Rest() { *t = Meter{} }

// Add records the PDUs that l took in a time, and returns an error at the end of an
// interval that had too few. Each PDU counts as one of the largest size.
func (t *Meter) Add(l *Link, elapsed time.Duration, pdus float64) error {
	p := l.m.params
	if p.MinThroughput == 0 {
		return nil
	}
	t.elapsed += elapsed
	t.pdus += pdus
	if t.elapsed < l.Interval() {
		return nil
	}
	over := t.elapsed
	rate := t.pdus * float64(p.MaxMCSPDUSize) / over.Seconds()
	t.Rest()
	if rate < float64(p.MinThroughput) {
		return fmt.Errorf("%w: took %.0f octets a second over %v, and the domain's minimum is %d",
			ErrStalled, rate, over.Round(time.Millisecond), p.MinThroughput)
	}
	return nil
}
