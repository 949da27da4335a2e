package cluster

import (
	"context"
	"hash/crc32"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

const (
	claimInterval = 250 * time.Millisecond
	// claimBuckets keeps each entry within a datagram for thousands of addresses,
	// and a change small.
	claimBuckets = 64
	// vacateTime is what a move off an address gets before it is asked for again.
	vacateTime = 5 * time.Second
)

// Taken reports whether another gateway uses the group address. It does not
// block. A nil Cluster has no other gateways.
func (c *Cluster) Taken(addr netip.Addr) bool {
	if c == nil {
		return false
	}
	_, taken := (*c.claims.Load())[addr]
	return taken
}

func encodeClaims(addrs []netip.Addr) (buckets [claimBuckets][]byte) {
	for _, addr := range slices.Compact(slices.SortedFunc(slices.Values(addrs), netip.Addr.Compare)) {
		b := &buckets[crc32.ChecksumIEEE(addr.AsSlice())%claimBuckets]
		*b = appendField(*b, addr.AsSlice())
	}
	return buckets
}

func decodeClaims(b []byte) (addrs []netip.Addr) {
	for {
		field, rest, err := cutField(b)
		if err != nil {
			return addrs
		}
		if addr, ok := netip.AddrFromSlice(field); ok {
			addrs = append(addrs, addr)
		}
		b = rest
	}
}

// othersClaims returns the oldest other gateway that claims each address.
func (c *Cluster) othersClaims() map[netip.Addr]*peer {
	claims := map[netip.Addr]*peer{}
	for _, p := range slices.Backward(c.dir.peers()) {
		for _, e := range c.dir.entries(p.ID, keyClaims) {
			for _, addr := range decodeClaims(e.Value) {
				claims[addr] = &p
			}
		}
	}
	return claims
}

// runClaims publishes this gateway's addresses, and gives up those that an older
// gateway claims too. Until then the datagrams' ids keep the two groups apart.
func (c *Cluster) runClaims(ctx context.Context) {
	var asked map[netip.Addr]time.Time
	every(ctx, claimInterval, nil, func() {
		others := c.othersClaims()
		c.claims.Store(&others) // first, so that a move avoids them
		own := c.cfg.Claims()
		for i, b := range encodeClaims(own) {
			c.publish(keyClaims+strconv.Itoa(i), b)
		}
		lost := map[netip.Addr]time.Time{}
		for _, addr := range own {
			rival := others[addr]
			if rival == nil || older(*rival, peer{identity: c.self}) > 0 {
				continue
			}
			lost[addr] = asked[addr]
			if time.Since(lost[addr]) >= vacateTime {
				lost[addr] = time.Now()
				c.vacate(ctx, addr, rival.Name)
			}
		}
		asked = lost
	})
}

func (c *Cluster) vacate(ctx context.Context, addr netip.Addr, rival string) {
	c.log.Info("moving off a group address that an older gateway uses too", "group", addr, "gateway", rival)
	bounded, cancel := context.WithTimeout(ctx, vacateTime)
	defer cancel()
	if err := c.cfg.Vacate(bounded, addr); err != nil && ctx.Err() == nil {
		c.log.Warn("cannot move off the group address; will try again", "group", addr, "cause", err)
	}
}
