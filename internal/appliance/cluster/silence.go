package cluster

import "time"

// silenceTime is how long a beacon must be missed before that is reported. Until then it may
// be a newcomer's, or gossip may have yet to say that it is heard.
const silenceTime = 8 * time.Second

// A Silence says in which directions beacons do not pass between this gateway and a member.
// It is zero if they do, or if either sends none that the other could hear.
type Silence struct {
	From, To bool // the member
}

// silences is by member, and is never changed in place.
type silences map[gatewayID]Silence

// A direction is that of one gateway's beacons to another.
type direction struct{ from, to gatewayID }

// A silenceFinder has the time since which each direction has been silent.
type silenceFinder map[direction]time.Time

func (f *silenceFinder) find(now time.Time, self gatewayID, hearings map[gatewayID]hearing) silences {
	before := *f
	*f = silenceFinder{}
	lasts := func(d direction) bool {
		since, known := before[d]
		if !known {
			since = now
		}
		(*f)[d] = since
		return now.Sub(since) >= silenceTime
	}
	found := silences{}
	own, sends := hearings[self]
	heard := own.heard()
	for id, h := range hearings {
		if !sends || id == self || h.ipv6() != own.ipv6() {
			continue
		}
		found[id] = Silence{
			From: !heard[id] && lasts(direction{id, self}),
			To:   !h.heard()[self] && lasts(direction{self, id}),
		}
	}
	return found
}

// silenceWith leaves out a member beyond a NAT, whose address says nothing of where it is.
func (c *Cluster) silenceWith(p peer) Silence {
	if g := c.gossip.Load(); g == nil || g.nat.isBeyond(p.gossip) {
		return Silence{}
	}
	return (*c.silences.Load())[p.ID]
}
