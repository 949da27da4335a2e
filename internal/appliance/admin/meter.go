package admin

import (
	"strconv"
	"sync"
	"time"
)

const (
	// shortestSpan keeps several readers from cutting time so fine that rates jump about.
	shortestSpan = 900 * time.Millisecond
	// longestSpan is the age at which a snapshot says nothing of the present.
	longestSpan = 10 * time.Second
	// leastRate hides the heartbeats of an idle connection, in octets a second, so that
	// an idle gateway's summary does not change and costs no gossip.
	leastRate = 500
)

// traffic is in octets a second, but for Loss, which is a share of the packets.
type traffic struct {
	MulticastIn  float64 `json:"multicast_in"`
	UnicastIn    float64 `json:"unicast_in"`
	MulticastOut float64 `json:"multicast_out"` // with repairs
	UnicastOut   float64 `json:"unicast_out"`
	Saved        float64 `json:"saved"` // net
	Loss         float64 `json:"loss"`
}

// A reading is a domain's traffic, and each neighbour's as far as this gateway sees it.
type reading struct {
	own   *traffic // nil if it is not known yet
	peers map[string]*traffic
}

// A meter measures traffic between the snapshots that it is shown, and so costs nothing
// while no one looks.
type meter struct {
	mu       sync.Mutex
	baseline baseline
	at       time.Time
	latest   map[string]reading // by domain; never changed once returned
}

func (m *meter) read(now time.Time, s *Status) map[string]reading {
	m.mu.Lock()
	defer m.mu.Unlock()
	elapsed := now.Sub(m.at)
	if elapsed < shortestSpan {
		return m.latest
	}
	m.at = now
	m.latest = map[string]reading{}
	for i, g := range m.baseline.advance(s) {
		if elapsed <= longestSpan {
			m.latest[s.Domains[i].Name] = g.over(elapsed)
		}
	}
	return m.latest
}

func (g growth) over(elapsed time.Duration) reading {
	rate := func(n uint64) float64 {
		if r := perSecond(n, elapsed); r >= leastRate {
			return rounded(r)
		}
		return 0
	}
	r := reading{peers: map[string]*traffic{}}
	var connections, groups counterSet
	for peer, t := range g.peers {
		connections.add(t)
		r.peers[peer] = &traffic{MulticastIn: rate(t.saved), UnicastIn: rate(t.sent), UnicastOut: rate(t.received)}
	}
	for _, t := range g.groups {
		groups.add(t)
	}
	cost := groups.sent + groups.repaired
	r.own = &traffic{
		MulticastIn: rate(groups.received), UnicastIn: rate(connections.received),
		MulticastOut: rate(cost), UnicastOut: rate(connections.sent),
		Loss: rounded(lossOf(groups.lost, groups.packets)),
	}
	if connections.saved >= cost {
		r.own.Saved = rate(connections.saved - cost)
	} else {
		r.own.Saved -= rate(cost - connections.saved)
	}
	return r
}

// lossOf returns the share of packets lost. received includes the repaired ones.
func lossOf(lost, received uint64) float64 {
	if lost == 0 {
		return 0
	}
	return float64(lost) / float64(max(lost, received))
}

// rounded keeps three digits, which is all that the page shows.
func rounded(x float64) float64 {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64)
	return x
}
