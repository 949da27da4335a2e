package netcfg

import (
	"cmp"
	"net/netip"
	"time"
)

// An election decides when to query: the lowest address on the link does, and
// the others wait for it to fall silent (RFC 3376 6.6.2, RFC 3810 7.6.2).
type election struct {
	self     netip.Addr
	interval time.Duration
	// due is when to send the next query. The zero time is at once.
	due   time.Time
	sent  int
	other netip.Addr // the querier that we defer to, if any
	// theirs has the timers of its last query, which count in place of ours.
	theirs query
}

// heard takes another host's general query.
func (e *election) heard(now time.Time, from netip.Addr, q query) {
	if !from.Less(e.self) {
		return
	}
	// An older query does not tell its interval, which is most likely the default.
	q.interval = cmp.Or(q.interval, max(e.interval, defaultQueryInterval))
	q.robustness = cmp.Or(q.robustness, defaultRobustness)
	silence := time.Duration(q.robustness)*q.interval + q.responseInterval()/2
	e.other = from
	e.theirs = q
	e.due = now.Add(silence)
	e.sent = defaultRobustness
}

// membershipInterval is how long a report holds (RFC 3376 8.4).
func (e *election) membershipInterval() time.Duration {
	q := query{robustness: defaultRobustness, interval: e.interval}
	if e.other.IsValid() {
		q = e.theirs
	}
	return time.Duration(q.robustness)*q.interval + q.responseInterval()
}

// poll reports whether to send a query now.
func (e *election) poll(now time.Time) bool {
	if now.Before(e.due) {
		return false
	}
	wait := e.interval
	e.sent++
	if e.sent < defaultRobustness {
		wait /= 4 // the first is repeated soon, in case it was lost
	}
	e.other = netip.Addr{}
	e.due = now.Add(wait)
	return true
}
