package netcfg

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	// maxTableEntries bounds the groups and sources that a link's hosts can make a querier keep.
	maxTableEntries = 1 << 16
	// sourcesPerQuery keeps a query within the least MTU of either IP version.
	sourcesPerQuery = 64
	// lastMemberCount is how often a querier asks before it takes silence for an answer.
	lastMemberCount = defaultRobustness
	lastMemberTime  = lastMemberCount * lastMemberInterval
)

// A groupTable is what a router knows of its link's members (RFC 3376 section 6). It
// forwards nothing, and serves to ask the questions that snooping switches and other
// routers wait for: whether anyone still wants a group, or a source, that one host has left.
type groupTable struct {
	groups  map[netip.Addr]*groupState
	asking  map[netip.Addr]*groupState // those with queries left to send
	entries int                        // groups and sources
}

type groupState struct {
	// exclude says that some host wants all sources but a few, until the group's timer runs out.
	exclude bool
	timer   memberTimer
	// In exclude mode, a source whose timer has run out is one that no host wants.
	sources map[netip.Addr]*memberTimer
	// An older host is taken to be a member until these times.
	v1Until, v2Until time.Time
	nextQuery        time.Time
}

// A memberTimer says how long a group or source is wanted.
type memberTimer struct {
	until   time.Time
	queries int // left to send about it
}

// A listening is the setting in which a report is heard.
type listening struct {
	now     time.Time
	until   time.Time // when a membership that is reported now will end
	version version   // the querier's
	active  bool      // this host is the querier
}

func newGroupTable() *groupTable {
	return &groupTable{groups: map[netip.Addr]*groupState{}, asking: map[netip.Addr]*groupState{}}
}

// take applies a report, by the tables of RFC 3376 6.4.
func (t *groupTable) take(l listening, r report) {
	if !r.group.IsMulticast() {
		return
	}
	g := t.find(l.now, r.group)
	known := g != nil
	if !known {
		if t.entries >= maxTableEntries {
			return
		}
		g = &groupState{sources: map[netip.Addr]*memberTimer{}}
		t.groups[r.group] = g
		t.entries++
	}
	if !known && r.kind == toInclude {
		// The report of the join may have come before this querier's time, or passed it by.
		g.exclude = true
		g.timer.until = l.until
	}
	r, heeded := g.admit(l, r)
	if !heeded {
		return
	}
	switch r.kind {
	case isInclude, allowSources:
		t.renew(g, r.sources, l.until)
	case toInclude:
		t.renew(g, r.sources, l.until)
		t.doubt(l, r.group, g, g.timersOutside(r.sources))
		if g.exclude {
			t.doubt(l, r.group, g, []*memberTimer{&g.timer})
		}
	case blockSources:
		if g.exclude {
			t.add(g, r.sources, g.timer.until)
		}
		t.doubt(l, r.group, g, g.timersOf(r.sources))
	case isExclude, toExclude:
		t.excludeOnly(l, g, r)
	}
}

// admit notes an older member, and returns what may be heeded of a report while there is
// one: such a host would not answer for a source, nor one of IGMPv1 in time (RFC 3376 7.3.2).
func (g *groupState) admit(l listening, r report) (heed report, ok bool) {
	if r.kind == isExclude && r.version == igmpV1 {
		g.v1Until = l.until
	}
	if r.kind == isExclude && r.version == igmpV2 {
		g.v2Until = l.until
	}
	v1 := l.version == igmpV1 || l.now.Before(g.v1Until)
	older := v1 || l.version == igmpV2 || l.now.Before(g.v2Until)
	switch {
	case v1 && r.kind == toInclude, older && r.kind == blockSources:
		return r, false
	case older && r.kind == toExclude:
		r.sources = nil
	}
	return r, true
}

// excludeOnly keeps just the sources that a host excludes.
func (t *groupTable) excludeOnly(l listening, g *groupState, r report) {
	listed := setOf(r.sources)
	t.dropSources(g, func(source netip.Addr, _ *memberTimer) bool { return !listed[source] })
	// A source that is new here is wanted by no one, unless others were in exclude mode.
	var until time.Time
	if g.exclude && r.kind == isExclude {
		until = l.until
	} else if g.exclude {
		until = g.timer.until
	}
	t.add(g, r.sources, until)
	if r.kind == toExclude {
		t.doubt(l, r.group, g, g.timersOf(r.sources))
	}
	g.exclude = true
	g.timer.until = l.until
}

// add gives the sources that are not known yet a timer.
func (t *groupTable) add(g *groupState, sources []netip.Addr, until time.Time) {
	for _, source := range sources {
		if g.sources[source] == nil && t.entries < maxTableEntries {
			g.sources[source] = &memberTimer{until: until}
			t.entries++
		}
	}
}

func (t *groupTable) renew(g *groupState, sources []netip.Addr, until time.Time) {
	t.add(g, sources, until)
	for _, timer := range g.timersOf(sources) {
		timer.until = until
	}
}

func (t *groupTable) dropSources(g *groupState, unwanted func(netip.Addr, *memberTimer) bool) {
	before := len(g.sources)
	maps.DeleteFunc(g.sources, unwanted)
	t.entries -= before - len(g.sources)
}

// doubt has the querier ask about timers that are not about to run out anyway (RFC 3376 6.6.3).
func (t *groupTable) doubt(l listening, group netip.Addr, g *groupState, timers []*memberTimer) {
	if !l.active {
		return
	}
	for _, timer := range timers {
		if timer.lower(l.now) {
			timer.queries = lastMemberCount
			g.nextQuery = l.now
			t.asking[group] = g
		}
	}
}

// lower leaves members the time of the last queries to answer, and reports whether they had more.
func (m *memberTimer) lower(now time.Time) bool {
	if !m.safe(now) {
		return false
	}
	m.until = now.Add(lastMemberTime)
	return true
}

// safe reports whether the timer will outlast the last queries.
func (m *memberTimer) safe(now time.Time) bool { return m.until.After(now.Add(lastMemberTime)) }

// heard takes another querier's question about a group (RFC 3376 6.6.1).
func (t *groupTable) heard(now time.Time, q query) {
	g := t.find(now, q.group)
	if g == nil || q.suppress {
		return
	}
	if len(q.sources) == 0 {
		g.timer.lower(now)
	}
	for _, timer := range g.timersOf(q.sources) {
		timer.lower(now)
	}
}

// find returns a group as its timers have left it, or nil if it has no members (RFC 3376 6.5).
func (t *groupTable) find(now time.Time, group netip.Addr) *groupState {
	g := t.groups[group]
	if g == nil {
		return nil
	}
	g.exclude = g.exclude && now.Before(g.timer.until)
	if !g.exclude {
		t.dropSources(g, func(_ netip.Addr, timer *memberTimer) bool { return !now.Before(timer.until) })
	}
	if g.exclude || len(g.sources) > 0 {
		return g
	}
	delete(t.groups, group)
	delete(t.asking, group)
	t.entries--
	return nil
}

// sweep forgets what has run out.
func (t *groupTable) sweep(now time.Time) {
	for group := range t.groups {
		t.find(now, group)
	}
}

// poll returns the queries that are due, without their timers, and when the next will be.
func (t *groupTable) poll(now time.Time, v version) (queries []query, next time.Time) {
	for group, g := range t.asking {
		if !now.Before(g.nextQuery) {
			due, more := g.ask(now, query{version: v, group: group})
			queries = append(queries, due...)
			g.nextQuery = now.Add(lastMemberInterval)
			if !more {
				delete(t.asking, group)
				continue
			}
		}
		if next.IsZero() || g.nextQuery.Before(next) {
			next = g.nextQuery
		}
	}
	return queries, next
}

// ask makes one round of a group's queries. IGMPv3 repeats even those that a member has
// answered, and marks them. IGMPv2 stops at an answer, and cannot name a source.
func (g *groupState) ask(now time.Time, q query) (queries []query, more bool) {
	if g.timer.queries > 0 {
		g.timer.queries--
		more = g.timer.queries > 0
		q.suppress = g.timer.safe(now)
		unanswered := q.version == igmpV2 && !q.suppress
		if q.version == igmpV3 || unanswered {
			queries = append(queries, q)
		}
	}
	byAnswer := map[bool][]netip.Addr{}
	for source, timer := range g.sources {
		if timer.queries > 0 {
			timer.queries--
			more = more || timer.queries > 0
			byAnswer[timer.safe(now)] = append(byAnswer[timer.safe(now)], source)
		}
	}
	if q.version != igmpV3 {
		return queries, more
	}
	for _, answered := range []bool{true, false} {
		slices.SortFunc(byAnswer[answered], netip.Addr.Compare)
		for part := range slices.Chunk(byAnswer[answered], sourcesPerQuery) {
			q.suppress = answered
			q.sources = part
			queries = append(queries, q)
		}
	}
	return queries, more
}

func (g *groupState) timersOf(sources []netip.Addr) (timers []*memberTimer) {
	for _, source := range sources {
		if timer := g.sources[source]; timer != nil {
			timers = append(timers, timer)
		}
	}
	return timers
}

func (g *groupState) timersOutside(sources []netip.Addr) (timers []*memberTimer) {
	listed := setOf(sources)
	for source, timer := range g.sources {
		if !listed[source] {
			timers = append(timers, timer)
		}
	}
	return timers
}

func setOf(addrs []netip.Addr) map[netip.Addr]bool {
	set := make(map[netip.Addr]bool, len(addrs))
	for _, a := range addrs {
		set[a] = true
	}
	return set
}
