package netcfg

import (
	"net/netip"
	"time"
)

// A router is a multicast router's side of IGMP or MLD on one link, with no socket or clock.
type router struct {
	election
	table *groupTable
	// version is that of its queries. Unless it is fixed, it falls to the oldest that another
	// router has used, and stays there: that router falls silent if it loses the election,
	// but still needs reports that it understands (RFC 3376 7.3.1).
	version version
	fixed   bool
	swept   time.Time
}

// A querierSettings is what a querier starts with.
type querierSettings struct {
	interval time.Duration
	version  version
	fixed    bool
}

func newRouter(self netip.Addr, s querierSettings) *router {
	return &router{election: election{self: self, interval: s.interval}, table: newGroupTable(), version: s.version, fixed: s.fixed}
}

// hear takes a message. It returns the version of another router's general query, or zero.
func (r *router) hear(now time.Time, from netip.Addr, message []byte) version {
	ipv6 := r.self.Is6()
	l := listening{now: now, until: now.Add(r.membershipInterval()), version: r.version, active: !r.other.IsValid()}
	for _, report := range parseReports(message, ipv6) {
		r.table.take(l, report)
	}
	q, ok := parseQuery(message, ipv6)
	if !ok || from == r.self {
		return 0
	}
	if !q.general() {
		// It keeps no other membership alive, so it is no sign of a working querier.
		r.table.heard(now, q)
		return 0
	}
	// RFC 4541 2.1.1: a switch may query from 0.0.0.0. It is no router, and no candidate.
	if from.IsUnspecified() {
		return 0
	}
	r.heard(now, from, q)
	if !r.fixed {
		r.version = min(r.version, q.version)
	}
	return q.version
}

// queries returns those to send now, and when to ask again. Questions about a group
// go on even if the election has been lost meanwhile (RFC 2236 section 3).
func (r *router) queries(now time.Time) (queries []query, next time.Time) {
	if now.Sub(r.swept) >= r.interval {
		r.table.sweep(now)
		r.swept = now
	}
	queries, next = r.table.poll(now, r.version)
	if r.poll(now) {
		queries = append(queries, query{version: r.version})
	}
	for i := range queries {
		queries[i].robustness = defaultRobustness
		queries[i].interval = r.interval
	}
	if next.IsZero() || r.due.Before(next) {
		next = r.due
	}
	return queries, next
}
