package cluster

import (
	"hash/crc32"
	"math"
	"math/bits"
	"net/netip"

	"github.com/mapgw/mapgw/mcs"
)

// An idRange is one of 256 ranges of dynamic ids. A top takes ids from its own, so
// that a merge finds no id in use twice (13.7), and runs over into those above it
// when that is full.
type idRange uint8

const (
	firstDynamicID = 1001
	idRangeSize    = (math.MaxUint16 + 1 - firstDynamicID) / 256
)

// ids reverses the bits of the range's number, which puts the ranges of neighbouring
// hosts far apart: each can run over a long way.
func (s idRange) ids() (first, last mcs.ChannelID) {
	first = firstDynamicID + mcs.ChannelID(bits.Reverse8(uint8(s)))*idRangeSize
	return first, first + idRangeSize - 1
}

// idRangeAt differs between the hosts of a /24, and between neighbouring ports of
// one host, even if they have never heard of each other.
func idRangeAt(at netip.AddrPort) idRange {
	return idRange(at.Addr().As16()[15]) + idRange(at.Port()-DefaultPort)
}

// idRangeNamed serves a gateway that has no address yet.
func idRangeNamed(name string) idRange { return idRange(crc32.ChecksumIEEE([]byte(name))) }

// settleIDRange returns the range for self, which has s now. Of two gateways with
// one range the younger moves, if any is free.
func settleIDRange(self peer, s idRange, peers []peer, idRangeOf func(gatewayID) (idRange, bool)) idRange {
	var used [256]bool
	yield := false
	for _, p := range peers {
		if theirs, ok := idRangeOf(p.ID); ok {
			used[theirs] = true
			if theirs == s && older(p, self) < 0 {
				yield = true
			}
		}
	}
	if !yield {
		return s
	}
	for i := range used {
		// Those that yield at once start from different places.
		if next := idRange(self.ID) + idRange(i); !used[next] {
			return next
		}
	}
	return s
}

// maintainIDRange moves this gateway off a range that an older one uses.
// Only maintain calls it.
func (c *Cluster) maintainIDRange() {
	s := settleIDRange(peer{identity: c.self}, c.ownIDRange(), c.dir.peers(), c.idRangeOf)
	c.publish(keyIDs, []byte{byte(s)})
}

func (c *Cluster) idRangeOf(id gatewayID) (idRange, bool) {
	if b := c.dir.value(id, keyIDs); len(b) > 0 {
		return idRange(b[0]), true
	}
	return 0, false
}

func (c *Cluster) ownIDRange() idRange {
	if s, ok := c.idRangeOf(c.self.ID); ok {
		return s
	}
	return idRangeNamed(c.cfg.Name)
}
