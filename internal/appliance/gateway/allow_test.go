package gateway

import (
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestAllow(t *testing.T) {
	subnets := func(s string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(s)} }
	attached := &attachedSubnets{list: func() ([]netip.Prefix, error) {
		return append(subnets("192.0.2.0/24"), subnets("fe80::/64")...), nil
	}}
	none := func() []netip.Prefix { return nil }
	byDefault := &allowListener{attached: attached, allow: none}
	listed := &allowListener{attached: attached, allow: func() []netip.Prefix { return subnets("198.51.100.0/24") }}
	blind := &allowListener{allow: none, attached: &attachedSubnets{list: func() ([]netip.Prefix, error) { return nil, errors.New("no netlink") }}}
	for peer, want := range map[string][3]bool{
		"127.0.0.9":           {true, false, true},
		"::1":                 {true, false, true},
		"192.0.2.7":           {true, false, false},
		"::ffff:192.0.2.7":    {true, false, false},
		"fe80::1%eth0":        {true, false, false},
		"::ffff:198.51.100.1": {false, true, false},
		"203.0.113.1":         {false, false, false},
	} {
		for i, g := range []*allowListener{byDefault, listed, blind} {
			if err := g.admit(netip.MustParseAddr(peer)); (err == nil) != want[i] {
				t.Errorf("listener %d, %s: got %v, want admitted = %v", i, peer, err, want[i])
			}
		}
	}
}

func TestCallsAreJudgedByACopyOfTheSubnets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
		var failure error
		listings := 0
		s := &attachedSubnets{list: func() ([]netip.Prefix, error) {
			listings++
			return host, failure
		}}
		expect := func(peer string, want bool, wantListings int) {
			t.Helper()
			for range 100 {
				if got, err := s.contain(netip.MustParseAddr(peer)); got != want || listings != wantListings {
					t.Fatalf("%s: %t, %v after %d listings; want %t after %d", peer, got, err, listings, want, wantListings)
				}
			}
		}
		s.renew()
		expect("192.0.2.7", true, 1)
		expect("198.51.100.7", false, 2)

		// A call may come before the watch has told of its subnet.
		time.Sleep(doubtInterval)
		host = []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}
		expect("198.51.100.7", true, 3)
		expect("192.0.2.7", false, 3)

		host = nil
		failure = errors.New("no netlink")
		s.renew()
		expect("198.51.100.7", true, 4)
	})
}
