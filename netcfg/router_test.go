package netcfg

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

// A simulatedLink runs a router on virtual time, in either IP version. Its hosts, and the sources of
// its one group, are known by the last octet of their address. The router is host 5.
type simulatedLink struct {
	*router
	start, now time.Time
	asked      []string
}

func newLink(ipv6 bool, s querierSettings) *simulatedLink {
	s.interval = defaultQueryInterval
	self := netip.MustParseAddr("192.0.2.5")
	if ipv6 {
		self = netip.MustParseAddr("fe80::5")
	}
	start := time.Unix(1e9, 0)
	return &simulatedLink{router: newRouter(self, s), start: start, now: start}
}

func (l *simulatedLink) host(n byte) netip.Addr {
	b := l.self.AsSlice()
	b[len(b)-1] = n
	a, _ := netip.AddrFromSlice(b)
	return a
}

func (l *simulatedLink) group() netip.Addr {
	if l.self.Is6() {
		return netip.MustParseAddr("ff15::7")
	}
	return netip.MustParseAddr("239.1.1.7")
}

// wait lets time pass, and notes each question about the group as "TIME[ answered][ SOURCES]".
func (l *simulatedLink) wait(d time.Duration) {
	end := l.now.Add(d)
	for {
		queries, next := l.queries(l.now)
		for _, q := range slices.DeleteFunc(queries, query.general) {
			text := l.now.Sub(l.start).String()
			if q.suppress {
				text += " answered"
			}
			for _, source := range q.sources {
				text += fmt.Sprint(" ", source.As16()[15])
			}
			l.asked = append(l.asked, text)
		}
		if next.After(end) {
			l.now = end
			return
		}
		l.now = next
	}
}

func (l *simulatedLink) say(from netip.Addr, message []byte) {
	l.wait(0)
	l.hear(l.now, from, message)
	l.wait(0)
}

// record sends a report of the newest version.
func (l *simulatedLink) record(kind reportKind, sources ...byte) {
	b := []byte{igmpV3ReportType, 0, 0, 0, 0, 0, 0, 1, byte(kind), 0}
	if l.self.Is6() {
		b[0] = mldV2ReportType
	}
	b = append(binary.BigEndian.AppendUint16(b, uint16(len(sources))), l.group().AsSlice()...)
	for _, n := range sources {
		b = append(b, l.host(n).AsSlice()...)
	}
	l.say(l.host(9), b)
}

func (l *simulatedLink) older(igmpType, mldType byte) {
	b := []byte{igmpType, 0, 0, 0}
	if l.self.Is6() {
		b = []byte{mldType, 0, 0, 0, 0, 0, 0, 0}
	}
	l.say(l.host(9), append(b, l.group().AsSlice()...))
}

func (l *simulatedLink) join()  { l.older(igmpV2ReportType, mldV1ReportType) }
func (l *simulatedLink) leave() { l.older(igmpLeaveType, mldDoneType) }

func (l *simulatedLink) query(from netip.Addr, q query) {
	q.interval = defaultQueryInterval
	l.say(from, q.marshal(l.self.Is6()))
}

const halfSecond = 500 * time.Millisecond

var routerScripts = map[string]struct {
	play func(*simulatedLink)
	want string
}{
	"a join asks nothing":        {func(l *simulatedLink) { l.join(); l.record(toExclude); l.record(allowSources, 1) }, ""},
	"an older leave":             {func(l *simulatedLink) { l.join(); l.leave() }, "0s; 1s"},
	"a leave with no known join": {func(l *simulatedLink) { l.leave() }, "0s; 1s"},
	"a repeated leave": {func(l *simulatedLink) {
		l.record(isExclude)
		l.record(toInclude)
		l.wait(halfSecond)
		l.record(toInclude)
	}, "0s; 1s"},
	"another member answers":     {func(l *simulatedLink) { l.leave(); l.wait(halfSecond); l.join() }, "0s; 1s answered"},
	"and then leaves too":        {func(l *simulatedLink) { l.leave(); l.join(); l.wait(halfSecond); l.leave() }, "0s; 500ms; 1.5s"},
	"a wanted source is blocked": {func(l *simulatedLink) { l.record(isInclude, 1, 2); l.record(blockSources, 2, 3) }, "0s 2; 1s 2"},
	"one source is answered": {func(l *simulatedLink) {
		l.record(allowSources, 1, 2)
		l.record(blockSources, 1, 2)
		l.record(isInclude, 1)
	}, "0s 1 2; 1s answered 1; 1s 2"},
	"other sources are included":     {func(l *simulatedLink) { l.record(isInclude, 1, 2); l.record(toInclude, 2, 3) }, "0s 1; 1s 1"},
	"from including to excluding":    {func(l *simulatedLink) { l.record(isInclude, 1, 2); l.record(toExclude, 2, 3) }, "0s 2; 1s 2"},
	"a further source is excluded":   {func(l *simulatedLink) { l.record(isExclude, 1); l.record(toExclude, 1, 2) }, "0s 2; 1s 2"},
	"a further source is blocked":    {func(l *simulatedLink) { l.record(isExclude, 1); l.record(blockSources, 1, 2) }, "0s 2; 1s 2"},
	"an excluded source was allowed": {func(l *simulatedLink) { l.record(isExclude, 1); l.record(allowSources, 1); l.record(blockSources, 1) }, "0s 1; 1s 1"},
	"from excluding to including": {func(l *simulatedLink) {
		l.record(isExclude, 1)
		l.record(allowSources, 2, 3)
		l.record(toInclude, 3)
	}, "0s; 0s 2; 1s; 1s 2"},
	"the group's timer leaves the included sources": {func(l *simulatedLink) {
		l.record(isExclude)
		l.wait(200 * time.Second)
		l.record(allowSources, 1)
		l.wait(100 * time.Second)
		l.record(toInclude)
	}, "5m0s 1; 5m1s 1"},
	"an older member cannot answer for a source": {func(l *simulatedLink) { l.join(); l.record(blockSources, 1); l.record(toExclude, 2) }, ""},
	"the older member has gone": {func(l *simulatedLink) {
		l.join()
		l.wait(200 * time.Second)
		l.record(isExclude)
		l.wait(100 * time.Second)
		l.record(blockSources, 1)
	}, "5m0s 1; 5m1s 1"},
	"a lower address asks instead":   {func(l *simulatedLink) { l.query(l.host(4), query{version: igmpV3}); l.join(); l.leave() }, ""},
	"the election is lost meanwhile": {func(l *simulatedLink) { l.leave(); l.query(l.host(4), query{version: igmpV3}) }, "0s; 1s"},
	"another has just asked": {func(l *simulatedLink) {
		l.join()
		l.query(l.host(6), query{version: igmpV3, group: l.group()})
		l.leave()
	}, ""},
	"another has had its answer": {func(l *simulatedLink) {
		l.join()
		l.query(l.host(6), query{version: igmpV3, group: l.group(), suppress: true})
		l.leave()
	}, "0s; 1s"},
	"the older version stops at an answer": {func(l *simulatedLink) { l.query(l.host(6), query{version: igmpV2}); l.leave(); l.join() }, "0s"},
	"the older version names no source": {func(l *simulatedLink) {
		l.query(l.host(6), query{version: igmpV2})
		l.record(isInclude, 1)
		l.record(toInclude)
	}, ""},
}

func TestWhatTheRouterAsks(t *testing.T) {
	for name, c := range routerScripts {
		for _, ipv6 := range []bool{false, true} {
			l := newLink(ipv6, querierSettings{version: igmpV3})
			c.play(l)
			l.wait(time.Hour)
			if got := strings.Join(l.asked, "; "); got != c.want {
				t.Errorf("%s, in %s: asked at %q, want %q", name, queryProtocol(ipv6), got, c.want)
			}
			if l.table.entries != 0 || len(l.table.groups)+len(l.table.asking) != 0 {
				t.Errorf("%s, in %s: the table still has %+v", name, queryProtocol(ipv6), l.table)
			}
		}
	}
}

func TestLeavesAreIgnoredWhereIGMPv1Is(t *testing.T) {
	for name, spoil := range map[string]func(*simulatedLink){
		"a member": func(l *simulatedLink) { l.older(igmpV1ReportType, 0) },
		"a router": func(l *simulatedLink) { l.query(l.host(6), query{version: igmpV1}) },
	} {
		l := newLink(false, querierSettings{version: igmpV3})
		spoil(l)
		l.join()
		l.leave()
		l.record(toInclude)
		if l.asked != nil {
			t.Errorf("with %s of IGMPv1, it asks at %q", name, l.asked)
		}
	}
}

func TestTheVersionFallsToAnotherRoutersAndStays(t *testing.T) {
	for _, fixed := range []bool{false, true} {
		l := newLink(false, querierSettings{version: igmpV3, fixed: fixed})
		l.query(netip.IPv4Unspecified(), query{version: igmpV1})
		if l.version != igmpV3 || l.other.IsValid() {
			t.Errorf("after a switch's query it has version %d, and defers to %v", l.version, l.other)
		}
		l.query(l.host(6), query{version: igmpV2})
		l.query(l.host(7), query{version: igmpV3})
		l.wait(time.Hour)
		want := map[bool]version{false: igmpV2, true: igmpV3}[fixed]
		if queries, _ := l.queries(l.due); len(queries) != 1 || queries[0].version != want {
			t.Errorf("with fixed %t, it sends %+v", fixed, queries)
		}
	}
}

func TestTheTableAndItsQueriesAreBounded(t *testing.T) {
	l := newLink(true, querierSettings{version: igmpV3})
	heard := listening{now: l.now, until: l.now.Add(time.Minute), version: igmpV3, active: true}
	sources := []netip.Addr{l.host(0)}
	for len(sources) < 2*maxTableEntries {
		sources = append(sources, sources[len(sources)-1].Next())
	}
	l.table.take(heard, report{version: igmpV3, kind: isInclude, group: l.group(), sources: sources})
	l.table.take(heard, report{version: igmpV3, kind: isExclude, group: l.group().Next()})
	l.table.take(heard, report{version: igmpV3, kind: toInclude, group: l.group()})
	if l.table.entries != maxTableEntries || len(l.table.groups) != 1 {
		t.Errorf("it keeps %d entries in %d groups", l.table.entries, len(l.table.groups))
	}
	const leastMTU, headers = 1280, 48
	asked := 0
	queries, _ := l.queries(l.now)
	for _, q := range queries {
		asked += len(q.sources)
		if n := len(q.marshal(true)); n > leastMTU-headers {
			t.Fatalf("a query has %d octets", n)
		}
	}
	if asked != maxTableEntries-1 {
		t.Errorf("it asks about %d sources", asked)
	}
}

func FuzzRouter(f *testing.F) {
	f.Add([]byte{igmpV3ReportType, 0, 0, 0, 0, 0, 0, 2, byte(toExclude), 0, 0, 1, 239, 1, 1, 7, 192, 0, 2, 1})
	f.Add([]byte{igmpV3ReportType, 0, 0, 0, 0, 0, 0, 1, byte(toInclude), 9, 0, 0, 239, 1, 1, 7})
	f.Add([]byte{mldDoneType, 0, 0, 0, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, b []byte) {
		unwrapIGMP(b)
		unwrapMLD(b)
		for _, ipv6 := range []bool{false, true} {
			l := newLink(ipv6, querierSettings{version: igmpV3})
			l.say(l.host(6), b)
			l.wait(10 * time.Minute)
			if l.table.entries != 0 {
				t.Errorf("%d entries are left", l.table.entries)
			}
		}
	})
}
