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
}

// heard takes another host's general query.
func (e *election) heard(now time.Time, from netip.Addr, q query) {
	// RFC 4541 2.1.1: a switch may query from 0.0.0.0, and is then no candidate.
	if from.IsUnspecified() || !from.Less(e.self) {
		return
	}
	// An older query does not tell its interval, which is most likely the default.
	q.interval = cmp.Or(q.interval, max(e.interval, defaultQueryInterval))
	silence := time.Duration(cmp.Or(q.robustness, defaultRobustness))*q.interval + q.responseInterval()/2
	e.other = from
	e.due = now.Add(silence)
	e.sent = defaultRobustness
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
