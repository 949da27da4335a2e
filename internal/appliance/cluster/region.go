package cluster

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"
)

// steadyTime is how long regions must stay the same before they count. In that time a
// newcomer is heard, and gossip says so.
const steadyTime = 3 * time.Second

// A hearing is what a gateway gossips of beacons.
type hearing struct {
	beaconChannel
	Heard []byte `json:"heard,omitempty"` // gateways' ids, back to back
}

func (h hearing) ipv6() bool { return h.Group.Addr().Is6() }

func (h hearing) heard() map[gatewayID]bool {
	ids := map[gatewayID]bool{}
	for id := range slices.Chunk(h.Heard, idLength) {
		if len(id) == idLength {
			ids[gatewayID(binary.BigEndian.Uint64(id))] = true
		}
	}
	return ids
}

// hearings returns those of the live gateways that send beacons, this one included.
func (c *Cluster) hearings() map[gatewayID]hearing {
	all := map[gatewayID]hearing{}
	for _, p := range append(slices.Clip(c.dir.peers()), peer{identity: c.self}) {
		if h, err := unmarshal[hearing](c.dir.value(p.ID, keyHearing)); err == nil && h.Group.Addr().IsMulticast() {
			all[p.ID] = h
		}
	}
	return all
}

// A region is a set of gateways that hear each other's multicast, directly or by way of others in it.
type region struct {
	first gatewayID // the lowest id in it
	size  int
	ipv6  bool
}

// regions has the region of each gateway that sends beacons. It is never changed in place.
type regions map[gatewayID]region

func findRegions(hearings map[gatewayID]hearing) regions {
	hears := map[gatewayID]map[gatewayID]bool{}
	for id, h := range hearings {
		hears[id] = h.heard()
	}
	found := regions{}
	taken := map[gatewayID]bool{}
	for _, first := range slices.Sorted(maps.Keys(hearings)) {
		if taken[first] {
			continue
		}
		taken[first] = true
		members := []gatewayID{first}
		for i := 0; i < len(members); i++ {
			for other := range hears[members[i]] {
				if !taken[other] && hears[other][members[i]] {
					taken[other] = true
					members = append(members, other)
				}
			}
		}
		for _, id := range members {
			found[id] = region{first: first, size: len(members), ipv6: hearings[first].ipv6()}
		}
	}
	return found
}

// together reports whether two gateways are known to be in one region.
func (r regions) together(a, b gatewayID) bool { return r[a].size > 0 && r[a] == r[b] }

// apart reports whether a gateway would be a relay below a parent: it has a region to multicast
// to, and the parent is known to be outside it. Beacons of two IP versions show nothing.
//
// A gateway that hears no one stays in its parent's island, which serves it by unicast and takes
// it back to multicast with no move.
func (r regions) apart(child, parent gatewayID) bool {
	own := r[child]
	other, known := r[parent]
	return known && own.size > 1 && own != other && own.ipv6 == other.ipv6
}

// refute reports whether the regions show that a gateway is wrong to be a relay below its parent,
// or wrong not to be one. A relay that is left alone in its region loses nothing by staying one.
func (r regions) refute(relays bool, child, parent gatewayID) bool {
	if relays {
		return r.together(child, parent)
	}
	return r.apart(child, parent)
}

// A regionFinder keeps passing states of gossip from placement.
type regionFinder struct {
	settled, latest regions
	since           time.Time
}

// settle returns the last regions that have been steady.
func (f *regionFinder) settle(now time.Time, found regions) regions {
	if !maps.Equal(found, f.latest) {
		f.latest = found
		f.since = now
	}
	if now.Sub(f.since) >= steadyTime {
		f.settled = found
	}
	return f.settled
}

// relaysFrom reports whether this gateway would be a relay below the member with a MAP address.
func (c *Cluster) relaysFrom(hostport string) bool {
	return slices.ContainsFunc(c.dir.peers(), func(p peer) bool {
		return p.MAP.String() == hostport && c.regions.Load().apart(c.self.ID, p.ID)
	})
}
