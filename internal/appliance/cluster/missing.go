package cluster

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// missingLife is how long a gateway that has gone is shown.
const missingLife = 24 * time.Hour

// An Absentee is a gateway that should be a member and is not.
type Absentee struct {
	// Name is the gateway's own, or the entry of Config.Join if it was never seen.
	Name     string
	Gossip   netip.AddrPort // not valid if it was never seen
	LastSeen time.Time      // zero if it was never seen
	Domains  []string       // that it hosted
}

// A roll holds the gateways that have been members. The zero value is ready to use.
type roll struct {
	mu   sync.Mutex
	seen map[netip.AddrPort]Absentee // as each would be shown if it went now
}

// callRoll notes who is present, and returns who is not. A gateway that is back under
// its name, or whose address another has taken, is not missed.
func (c *Cluster) callRoll() (absent []Absentee) {
	r := &c.roll
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	seen := map[netip.AddrPort]Absentee{}
	names := map[string]bool{c.self.Name: true}
	for _, p := range c.dir.peers() {
		names[p.Name] = true
		seen[p.gossip] = Absentee{p.Name, p.gossip, now, slices.Sorted(maps.Keys(c.dir.standings(p.ID)))}
	}
	for at, a := range r.seen {
		_, taken := seen[at]
		forgotten := now.Sub(a.LastSeen) > missingLife || len(absent) >= maxRemembered
		if !taken && !names[a.Name] && !forgotten {
			seen[at] = a
			absent = append(absent, a)
		}
	}
	r.seen = seen
	return absent
}

// ForgetMissing takes the gateways that have gone for retired.
func (c *Cluster) ForgetMissing() {
	c.roll.mu.Lock()
	defer c.roll.mu.Unlock()
	c.roll.seen = nil
}

// Missing returns the gateways that have stopped or cannot be reached, by name.
func (c *Cluster) Missing() []Absentee {
	absent := c.callRoll()
	// With no one missed, an entry of join may yet have been down since before this
	// gateway started. If no one answers at all, that is a problem of its own.
	if len(absent) == 0 && len(c.dir.peers()) > 0 {
		for _, seed := range c.joiner.silentSeeds() {
			absent = append(absent, Absentee{Name: seed})
		}
	}
	slices.SortFunc(absent, func(a, b Absentee) int { return cmp.Or(cmp.Compare(a.Name, b.Name), a.Gossip.Compare(b.Gossip)) })
	return absent
}

func (j *joiner) silentSeeds() (silent []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for name, t := range j.targets {
		if t.seed && t.cause != "" && !t.key {
			silent = append(silent, name)
		}
	}
	return silent
}
