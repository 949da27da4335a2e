package stream

import "time"

// A path is overrun once it has lost over overrunPercent in overrunPeriods periods in a row, and
// until it has lost less in as many. An outage shows all at once, and so spoils only one period.
const (
	overrunPeriod  = time.Second
	overrunPeriods = 2
	overrunPercent = 40
	// A period has at least this many pieces, so that chance does not decide it.
	periodPieces = 64
)

// overrun tells a path that is too slow for a stream. Repairs could there only take the place of
// newer pieces, and would make all of them late. So the receiver takes what comes, and asks for nothing.
type overrun struct {
	is bool

	began         time.Time // the present period
	known, missed uint64    // pieces in it
	against       int       // periods in a row that have contradicted is
}

// count takes in pieces that have just become known, and how many of them have not come.
func (o *overrun) count(now time.Time, known, missed uint64) {
	if o.known == 0 {
		o.began = now
	}
	o.known += known
	o.missed += missed
	if now.Sub(o.began) < overrunPeriod || o.known < periodPieces {
		return
	}
	if heavy := float64(o.missed) > float64(o.known)*overrunPercent/100; heavy == o.is {
		o.against = 0
	} else {
		o.against++
	}
	if o.against == overrunPeriods {
		o.is = !o.is
		o.against = 0
	}
	o.known = 0
	o.missed = 0
}
