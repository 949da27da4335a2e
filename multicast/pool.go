package multicast

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
)

// ErrPoolExhausted is matched by the error of [RandomGroup] when it finds no
// free address.
var ErrPoolExhausted = errors.New("no free group address")

// maxTries bounds the search in a pool too large to walk.
const maxTries = 1 << 20

var (
	ipv4Multicast  = netip.MustParsePrefix("224.0.0.0/4")
	ipv4Control    = netip.MustParsePrefix("224.0.0.0/23")
	ipv4SourceOnly = netip.MustParsePrefix("232.0.0.0/8")
)

// CheckPool reports why groups cannot be drawn from pool, or nil if they can.
// A pool contains only multicast addresses that are free for applications:
// either any-source ones, such as 239.192.0.0/16 or ff15::/96, or
// [SourceSpecific] ones, within 232.0.0.0/8 or ff3x::/96.
func CheckPool(pool netip.Prefix) error {
	const example = "use a prefix such as 239.192.0.0/16 or ff15::/96"
	if !pool.IsValid() {
		return errors.New("no group pool given; " + example)
	}
	if fault := poolFault(pool); fault != "" {
		return fmt.Errorf("group pool %s %s; %s", pool, fault, example)
	}
	if pool != pool.Masked() {
		return fmt.Errorf("group pool %s has bits set beyond its length; use %s", pool, pool.Masked())
	}
	return nil
}

func poolFault(pool netip.Prefix) string {
	const (
		notMulticast = "is not a range of multicast addresses"
		mixed        = "has source-specific addresses but is not within 232.0.0.0/8 or ff3x::/96"
	)
	if pool.Addr().Is4() {
		switch {
		case !ipv4Multicast.Contains(pool.Addr()) || pool.Bits() < ipv4Multicast.Bits():
			return notMulticast
		case pool.Overlaps(ipv4Control):
			return fmt.Sprintf("overlaps %s, which control protocols use", ipv4Control)
		case pool.Overlaps(ipv4SourceOnly) && pool.Bits() < ipv4SourceOnly.Bits():
			return mixed
		}
		return ""
	}
	// RFC 4291, 2.7: eight one bits, four of flags and four of scope.
	a := pool.Addr().As16()
	flags := a[1] >> 4
	scope := a[1] & 0xf
	switch {
	case a[0] != 0xff || pool.Bits() < 8:
		return notMulticast
	case pool.Bits() < 16:
		return "spans several scopes"
	case flags&1 == 0:
		return "has permanently assigned addresses"
	case scope < 2 || scope == 0xf:
		return "has a scope that reaches no other host"
	case flags == 3 && pool.Masked().Addr().As16()[3] == 0 && (pool.Bits() < 96 || [10]byte(a[2:]) != [10]byte{}):
		return mixed
	}
	return ""
}

// RandomGroup draws an address from pool for which taken, if not nil, reports
// false. It starts at a random address and walks on from there, so it finds
// the last free one in any pool of up to 2^20 addresses. A nil r means a fresh source.
//
// Switches tell groups apart by their low 23 bits (32 in IPv6), and flood the
// IPv4 groups that share those with 224.0.0.0/24. RandomGroup returns such a
// group only when it finds no other.
func RandomGroup(pool netip.Prefix, r *rand.Rand, taken func(netip.Addr) bool) (netip.Addr, error) {
	if err := CheckPool(pool); err != nil {
		return netip.Addr{}, err
	}
	if a := pool.Addr().As16(); pool.Bits() == 96 && SourceSpecific(pool.Addr()) {
		// RFC 4607, 1: hosts allocate from the upper half.
		a[12] = 0x80
		pool = netip.PrefixFrom(netip.AddrFrom16(a), 97)
	}
	if r == nil {
		r = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	var fallback netip.Addr
	start := randomAddr(pool, r)
	a := start
	for range maxTries {
		if taken == nil || !taken(a) {
			if !flooded(a) {
				return a, nil
			}
			if !fallback.IsValid() {
				fallback = a
			}
		}
		a = a.Next()
		if !pool.Contains(a) {
			a = pool.Addr()
		}
		if a == start {
			break
		}
	}
	if fallback.IsValid() {
		return fallback, nil
	}
	return netip.Addr{}, fmt.Errorf("%w in %s; use a larger pool", ErrPoolExhausted, pool)
}

func randomAddr(pool netip.Prefix, r *rand.Rand) netip.Addr {
	b := pool.Addr().AsSlice()
	for i := pool.Bits() / 8; i < len(b); i++ {
		fixed := max(0, pool.Bits()-8*i)
		b[i] |= byte(r.Uint32()) >> fixed
	}
	a, _ := netip.AddrFromSlice(b)
	return a
}

func flooded(a netip.Addr) bool {
	if !a.Is4() {
		return false
	}
	b := a.As4()
	return b[1]&0x7f == 0 && b[2] == 0
}
