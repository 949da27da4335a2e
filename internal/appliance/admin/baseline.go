package admin

import (
	"fmt"
	"time"
)

// A counterSet holds the counters of a connection or a group. Each uses only some.
type counterSet struct {
	sent, repaired, saved, received, packets, lost, fallbacks uint64
}

func (t *counterSet) fields() [7]*uint64 {
	return [...]*uint64{&t.sent, &t.repaired, &t.saved, &t.received, &t.packets, &t.lost, &t.fallbacks}
}

func (t *counterSet) add(more counterSet) {
	theirs := more.fields()
	for i, ours := range t.fields() {
		*ours += *theirs[i]
	}
}

// since returns how much t has grown. If any counter has fallen, all began again.
func (t counterSet) since(before counterSet) counterSet {
	growth := t
	old := before.fields()
	for i, n := range growth.fields() {
		if *n < *old[i] {
			return t
		}
		*n -= *old[i]
	}
	return growth
}

// A baseline holds the counters of each connection and group at the last snapshot, to
// find their growth. A plain sum would fall whenever a connection or group ended.
type baseline map[counterKey]counterSet

type counterKey struct {
	domain string
	peer   string // of a connection
	group  string
}

// growth holds what a domain's connections, by peer, and groups, in order, have added.
type growth struct {
	peers  map[string]counterSet
	groups []counterSet
}

// advance returns the growth of each domain, and forgets what is no longer in s.
func (l *baseline) advance(s *Status) []growth {
	before := *l
	now := baseline{}
	enter := func(a counterKey, total counterSet) counterSet {
		now[a] = total
		return total.since(before[a])
	}
	all := make([]growth, len(s.Domains))
	for i, d := range s.Domains {
		all[i].peers = map[string]counterSet{}
		for _, p := range d.Peers {
			all[i].peers[p.Peer] = enter(counterKey{domain: d.Name, peer: p.Peer},
				counterSet{sent: p.UnicastBytes, saved: p.SavedBytes, received: p.ReceivedBytes, fallbacks: p.Fallbacks})
		}
		// A channel has a group for each priority, and these may share an address.
		seen := map[string]int{}
		for _, g := range d.Groups {
			id := fmt.Sprint(g.Channel, g.Address, g.Interface, g.Unreliable)
			seen[id]++
			all[i].groups = append(all[i].groups, enter(counterKey{domain: d.Name, group: fmt.Sprint(id, " ", seen[id])},
				counterSet{sent: g.SentBytes, repaired: g.RepairBytes, received: g.ReceivedBytes, packets: g.ReceivedPackets, lost: g.LostPackets}))
		}
	}
	*l = now
	return all
}

// perSecond turns growth into a rate.
func perSecond(n uint64, elapsed time.Duration) float64 { return float64(n) / elapsed.Seconds() }
