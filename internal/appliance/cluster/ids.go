package cluster

import (
	"hash/crc32"
	"math"
	"math/bits"
	"net/netip"

	"github.com/mapgw/mapgw/mcs"
)

// A slot is one of 256 ranges of dynamic ids. A top takes ids from its own, so
// that a merge finds no id in use twice (13.7), and runs over into those above it
// when that is full.
type slot uint8

const (
	firstDynamicID = 1001
	slotSize       = (math.MaxUint16 + 1 - firstDynamicID) / 256
)

// ids reverses the slot's bits, which puts the ranges of neighbouring hosts far
// apart: each can run over a long way.
func (s slot) ids() (first, last mcs.ChannelID) {
	first = firstDynamicID + mcs.ChannelID(bits.Reverse8(uint8(s)))*slotSize
	return first, first + slotSize - 1
}

// slotAt differs between the hosts of a /24, and between neighbouring ports of
// one host, even if they have never heard of each other.
func slotAt(at netip.AddrPort) slot {
	return slot(at.Addr().As16()[15]) + slot(at.Port()-DefaultPort)
}

// slotNamed serves a gateway that has no address yet.
func slotNamed(name string) slot { return slot(crc32.ChecksumIEEE([]byte(name))) }

// settleSlot returns the slot for self, which has s now. Of two gateways with
// one slot the younger moves, if any is free.
func settleSlot(self peer, s slot, peers []peer, slotOf func(gatewayID) (slot, bool)) slot {
	var used [256]bool
	yield := false
	for _, p := range peers {
		if theirs, ok := slotOf(p.ID); ok {
			used[theirs] = true
			yield = yield || theirs == s && older(p, self) < 0
		}
	}
	for i := 0; yield && i < len(used); i++ {
		// Those that yield at once start from different places.
		if next := slot(self.ID) + slot(i); !used[next] {
			return next
		}
	}
	return s
}

// tendSlot is for the goroutine that tends the cluster.
func (c *Cluster) tendSlot() {
	s := settleSlot(peer{identity: c.self}, c.ownSlot(), c.dir.peers(), c.slotOf)
	c.publish(keyIDs, []byte{byte(s)})
}

func (c *Cluster) slotOf(id gatewayID) (slot, bool) {
	if b := c.dir.value(id, keyIDs); len(b) > 0 {
		return slot(b[0]), true
	}
	return 0, false
}

func (c *Cluster) ownSlot() slot {
	if s, ok := c.slotOf(c.self.ID); ok {
		return s
	}
	return slotNamed(c.cfg.Name)
}
