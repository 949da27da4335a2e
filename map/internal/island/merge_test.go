package island

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

func TestPromiseHoldsThroughAMerge(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds/4; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { mergeAtRandom(t, seed) })
	}
}

// mergeAtRandom joins two busy domains on faulty paths. They draw on the same few
// ids, so some of the lower users are purged, and their ids pass to upper ones.
func mergeAtRandom(t *testing.T, seed uint64) {
	s := newSim(t, seed)
	s.firstID = 2000
	s.configure = func(_ *node, cfg *Config) { cfg.Proxy = pick(s, []Proxy{ProxyAuto, ProxyAlways}) }
	upper, lower := s.randomDomain(), s.randomDomain()
	var all []series
	for _, u := range s.users {
		series := series{u, channel, mcspdu.Priority(s.Rand.IntN(2)), s.Rand.IntN(4) == 0, false}
		series.trickle(minMessage+s.Rand.IntN(3000), time.Duration(5+s.Rand.IntN(20))*time.Millisecond, time.Second)
		all = append(all, series)
	}
	s.Run(200 * time.Millisecond)
	for _, n := range s.nodes {
		n.host.Faults = pick(s, []simlan.Faults{{}, {}, {Loss: 1}, {Loss: 0.1, Reorder: 0.2, Jitter: 20 * time.Millisecond}})
	}
	s.Run(time.Duration(s.Rand.IntN(100)) * time.Millisecond)

	// A series from the other domain may begin anywhere until the merge is over.
	for _, u := range s.users {
		for _, series := range all {
			if u.node.top() != series.sender.node.top() {
				u.owed[series] = math.MaxUint32
			}
		}
	}
	lower[0].connect(pick(s, upper))
	s.await(5*time.Second, "merge", func() bool { return !lower[0].Merging() })
	for _, u := range s.users {
		for series := range u.owed {
			u.owed[series] = min(u.owed[series], series.sender.sent[series])
		}
	}

	s.Run(5 * time.Second)
	for _, u := range s.users {
		for _, series := range all {
			if from := series.sender; !u.gone && !from.gone && (u != from || series.uniform) && !u.has(series) {
				t.Fatalf("%s has %d of the %d messages from %d at %s, uniform %v",
					u.node.name, u.next[series], from.sent[series], from.id, from.node.name, series.uniform)
			}
		}
	}
	s.checkReleased()
}

// randomDomain adds a tree with a user on each node. Its top is first.
func (s *sim) randomDomain() []*node {
	nodes := []*node{s.addNode()}
	for range 1 + s.Rand.IntN(4) {
		n := s.addNode()
		n.connect(pick(s, nodes))
		n.up.stream.Delay = time.Duration(s.Rand.IntN(10)) * time.Millisecond
		nodes = append(nodes, n)
		s.Run(100 * time.Millisecond)
	}
	for _, n := range nodes {
		n.attach(channel)
	}
	return nodes
}

func (n *node) top() *node {
	if n.up == nil {
		return n
	}
	return n.up.peer.node.top()
}
