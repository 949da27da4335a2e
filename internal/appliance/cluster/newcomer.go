package cluster

import "slices"

// newcomerCallers is how many gateways, the oldest, call a newcomer.
const newcomerCallers = 3

// callNewcomers exchanges state once with each gateway that started later. A restarted one
// can make itself known by relaying a probe. The joiner then sees no need to call it, though
// it knows of no one, and would serve alone. Only maintain calls this.
func (c *Cluster) callNewcomers() {
	g := c.gossip.Load()
	peers := c.dir.peers()
	firstYounger := slices.IndexFunc(peers, func(p peer) bool { return older(peer{identity: c.self}, p) < 0 })
	if g == nil || firstYounger < 0 {
		return
	}
	known := map[gatewayID]bool{}
	for _, p := range peers[firstYounger:] {
		known[p.ID] = true
		if !c.calledNewcomers[p.ID] && firstYounger < newcomerCallers {
			c.workers.Go(func() { _, _ = g.list.Join([]string{p.gossip.String()}) }) // Gossip gets there too, in time.
		}
	}
	c.calledNewcomers = known
}
