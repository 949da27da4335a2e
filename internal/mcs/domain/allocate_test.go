package domain

import (
	"math/rand/v2"
	"testing"
)

// A clusterTop allocates as the top of a cluster does, and counts the ids that it looks at.
type clusterTop struct {
	m     *Machine
	used  set[channelID]
	looks int
}

const firstPreferred, lastPreferred = 40001, 40252

func newClusterTop(t *testing.T) *clusterTop {
	c := &clusterTop{m: New(Config{Rand: rand.New(rand.NewPCG(1, 2))})}
	must(t, c.m.PreferIDs(firstPreferred, lastPreferred))
	return c
}

func (c *clusterTop) take(t *testing.T) channelID {
	id := c.m.ids.take(func(id channelID) bool {
		c.looks++
		return c.used.has(id)
	})
	if id == 0 || c.used.has(id) {
		t.Fatalf("with %d ids in use, the next is %d", len(c.used), id)
	}
	c.used.add(id)
	return id
}

func (c *clusterTop) free(id channelID) {
	delete(c.used, id)
	c.m.ids.free(id)
}

func TestAllocationIsLinear(t *testing.T) {
	c := newClusterTop(t)
	for n := 1; n <= 30000; n++ {
		c.free(c.take(t))
		c.take(t)
		if c.looks > 4*n {
			t.Fatalf("%d allocations looked at %d ids", 2*n, c.looks)
		}
	}
}

func TestFreedIDsRest(t *testing.T) {
	for _, users := range []int{10, 251, 252, 1000} {
		c := newClusterTop(t)
		for range users {
			c.take(t)
		}
		freedAt := map[channelID]int{}
		for i := range 5000 {
			id := c.take(t)
			if at, ok := freedAt[id]; ok && i-at < 100 {
				t.Fatalf("with %d users, id %d is back after %d allocations", users, id, i-at)
			}
			// Ids that strayed further would collide with other gateways' in a merge.
			if id < firstPreferred || int(id) > max(lastPreferred, firstPreferred+users+200) {
				t.Fatalf("with %d users, id %d is far from the preferred ones", users, id)
			}
			c.free(id)
			freedAt[id] = i
		}
	}
}
