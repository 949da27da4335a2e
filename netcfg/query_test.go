package netcfg

import (
	"encoding/hex"
	"net/netip"
	"testing"
	"time"
)

func TestQueryOnTheWire(t *testing.T) {
	q := query{defaultRobustness, defaultQueryInterval}
	for ipv6, want := range map[bool]string{
		false: "1164ec1e" + "00000000" + "027d0000",
		true:  "82000000" + "27100000" + "00000000000000000000000000000000" + "027d0000",
	} {
		b := q.marshal(ipv6)
		if got := hex.EncodeToString(b); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if got, ok := parseQuery(b, ipv6); !ok || got != q {
			t.Errorf("%x reads back as %v, %v", b, got, ok)
		}
	}
}

func TestOnlyGeneralQueriesCount(t *testing.T) {
	for text, want := range map[string]bool{
		"1164ee9b00000000":     true,  // IGMPv2
		"1164ee9c00000000":     false, // a wrong checksum
		"110afef2ef010101":     false, // for one group
		"1600fafcef010101":     false, // a report
		"1164ee9b000000000000": false, // the length of no version
		"11":                   false,
		"":                     false,
	} {
		b, _ := hex.DecodeString(text)
		if _, ok := parseQuery(b, false); ok != want {
			t.Errorf("%s: got %v", text, ok)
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
	e.heard(at(60), netip.IPv4Unspecified(), query{})
	e.heard(at(60), e.self, query{})
	next(90)

	// The lower address's own timers say how long to wait for it.
	lower := netip.MustParseAddr("192.0.2.4")
	e.heard(at(100), lower, query{3, 60 * time.Second})
	e.heard(at(160), lower, query{3, 60 * time.Second})
	if e.other != lower {
		t.Errorf("defers to %v", e.other)
	}
	next(160 + 3*60 + 5)
	next(345 + 40)

	e.heard(at(400), lower, query{})
	next(400 + 2*125 + 5)
}
