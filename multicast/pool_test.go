package multicast

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
)

func TestCheckPool(t *testing.T) {
	for pool, want := range map[string]string{
		"239.192.0.0/16":        "",
		"239.1.2.3/32":          "",
		"ff15::/96":             "",
		"ff12::/16":             "",
		"10.0.0.0/8":            "not a range of multicast",
		"224.0.0.0/3":           "not a range of multicast",
		"fd00::/8":              "not a range of multicast",
		"224.0.0.0/4":           "control protocols",
		"232.1.0.0/16":          "",
		"232.0.0.0/8":           "",
		"232.0.0.0/7":           "source-specific",
		"ff35::/32":             "source-specific",
		"ff35:0:1::/96":         "source-specific",
		"ff35:40:2001:db8::/96": "",
		"ff35::/96":             "",
		"ff00::/8":              "several scopes",
		"ff02::/96":             "permanently assigned",
		"ff11::/96":             "no other host",
		"239.192.0.1/16":        "use 239.192.0.0/16",
	} {
		err := CheckPool(netip.MustParsePrefix(pool))
		if (err == nil) != (want == "") || (err != nil && !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %v, want %q", pool, err, want)
		}
	}
	if _, err := RandomGroup(netip.Prefix{}, nil, nil); err == nil {
		t.Error("drew from the zero prefix")
	}
}

func TestRandomGroupUsesUpThePool(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, text := range []string{"239.192.0.0/23", "239.128.0.0/23", "239.255.255.255/32", "ff15::200/119"} {
		pool := netip.MustParsePrefix(text)
		taken := make(map[netip.Addr]bool)
		isTaken := func(a netip.Addr) bool { return taken[a] }
		for i := range 1 << (pool.Addr().BitLen() - pool.Bits()) {
			a, err := RandomGroup(pool, r, isTaken)
			if err != nil || !pool.Contains(a) || taken[a] {
				t.Fatalf("draw %d from %s: %s, %v", i, pool, a, err)
			}
			if i < 256 && netip.MustParsePrefix("239.128.0.0/24").Contains(a) {
				t.Fatalf("drew %s, which switches flood, while others were free", a)
			}
			taken[a] = true
		}
		if _, err := RandomGroup(pool, r, isTaken); !errors.Is(err, ErrPoolExhausted) {
			t.Errorf("%s when full: %v", pool, err)
		}
	}
}

func TestRandomGroupVariesEveryFreeBit(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	var seen [16]byte
	for range 100 {
		a, err := RandomGroup(netip.MustParsePrefix("ff15::/99"), r, nil)
		must(t, err)
		for i, b := range a.As16() {
			seen[i] |= b
		}
	}
	if got := netip.AddrFrom16(seen).String(); got != "ff15::1fff:ffff" {
		t.Errorf("the draws together set %s", got)
	}
}

func TestRandomGroupNeedsNoSource(t *testing.T) {
	pool := netip.MustParsePrefix("239.192.0.0/16")
	if a, err := RandomGroup(pool, nil, nil); err != nil || !pool.Contains(a) {
		t.Errorf("got %v, %v", a, err)
	}
}
