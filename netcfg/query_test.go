package netcfg

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"reflect"
	"testing"
	"time"
)

func TestQueriesOnTheWire(t *testing.T) {
	addr := netip.MustParseAddr
	const zeros = "00000000000000000000000000000000"
	for _, c := range []struct {
		q    query
		ipv6 bool
		want string
	}{
		{query{version: igmpV3}, false, "1164ec1e" + "00000000" + "027d0000"},
		{query{version: igmpV2}, false, "1164ee9b" + "00000000"},
		{query{version: igmpV1}, false, "1100eeff" + "00000000"},
		{query{version: igmpV2, group: addr("239.1.1.1")}, false, "110afef2" + "ef010101"},
		{
			query{version: igmpV3, group: addr("239.1.1.1"), suppress: true, sources: []netip.Addr{addr("192.0.2.1")}}, false,
			"110a3273" + "ef010101" + "0a7d0001" + "c0000201",
		},
		{query{version: igmpV3}, true, "82000000" + "27100000" + zeros + "027d0000"},
		{query{version: igmpV2}, true, "82000000" + "27100000" + zeros},
		{query{version: igmpV2, group: addr("ff15::")}, true, "82000000" + "03e80000" + "ff15" + zeros[4:]},
	} {
		sent := c.q
		sent.robustness = defaultRobustness
		sent.interval = defaultQueryInterval
		b := sent.marshal(c.ipv6)
		if got := hex.EncodeToString(b); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
		if c.q.version == igmpV3 {
			c.q = sent // only it carries the timers
		}
		if got, ok := parseQuery(b, c.ipv6); !ok || !reflect.DeepEqual(got, c.q) {
			t.Errorf("%x reads back as %v, %v", b, got, ok)
		}
	}
}

func TestFaultyPacketsAreNoQueries(t *testing.T) {
	// The header has the router alert, and is from 192.0.2.1.
	packet := func(to, body string) []byte {
		b, _ := hex.DecodeString(fmt.Sprintf("46c0%04x0000400001020000c0000201%s94040000%s", 24+len(body)/2, to, body))
		return b
	}
	const allHosts = "e0000001"
	for what, c := range map[string]struct {
		packet []byte
		want   bool
	}{
		"IGMPv2":                   {packet(allHosts, "1164ee9b00000000"), true},
		"padded by Ethernet":       {append(packet(allHosts, "1164ee9b00000000"), 0, 0), true},
		"sent to one host":         {packet("c0000202", "1164ee9b00000000"), false},
		"a wrong checksum":         {packet(allHosts, "1164ee9c00000000"), false},
		"a report":                 {packet(allHosts, "1600fafcef010101"), false},
		"the length of no version": {packet(allHosts, "1164ee9b000000000000"), false},
		"a source is missing":      {packet(allHosts, "1164ec1d00000000027d0001"), false},
		"about a host":             {packet(allHosts, "110a2cf4c0000201"), false},
		"cut short":                {packet(allHosts, "1164ee9b00000000")[:28], false},
		"empty":                    {packet(allHosts, ""), false},
	} {
		m, sound := unwrapIGMP(c.packet)
		if _, ok := parseQuery(m.body, false); (sound && ok) != c.want {
			t.Errorf("%s: got %t", what, !c.want)
		}
	}
}

func TestIntervalCodeRoundsUpClosely(t *testing.T) {
	for d := time.Second; d <= time.Hour; d += 500 * time.Millisecond {
		if got := decodeInterval(encodeInterval(d)); got < d || got > d+d/16+time.Second {
			t.Fatalf("%v becomes %v", d, got)
		}
	}
}

func TestElection(t *testing.T) {
	start := time.Unix(1e9, 0)
	at := func(seconds int) time.Time { return start.Add(time.Duration(seconds) * time.Second) }
	e := &election{self: netip.MustParseAddr("192.0.2.5"), interval: 40 * time.Second}
	next := func(want int) {
		t.Helper()
		if e.poll(at(want-1)) || !e.poll(at(want)) || e.other.IsValid() {
			t.Fatalf("no query at just %d s: %+v", want, e)
		}
	}
	if !e.poll(at(0)) {
		t.Fatal("no query at the start")
	}
	next(10)
	next(50)

	e.heard(at(60), netip.MustParseAddr("192.0.2.6"), query{})
	e.heard(at(60), e.self, query{})
	next(90)

	// The lower address's own timers say how long to wait for it.
	lower := netip.MustParseAddr("192.0.2.4")
	e.heard(at(100), lower, query{robustness: 3, interval: 60 * time.Second})
	e.heard(at(160), lower, query{robustness: 3, interval: 60 * time.Second})
	if e.other != lower {
		t.Errorf("defers to %v", e.other)
	}
	next(160 + 3*60 + 5)
	next(345 + 40)

	e.heard(at(400), lower, query{})
	next(400 + 2*125 + 5)
}
