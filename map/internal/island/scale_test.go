package island

import (
	"fmt"
	"runtime"
	"testing"
	"time"
)

// fanOut is the cluster's default.
const fanOut = 16

// broadcast builds a tree of gateways with a receiver at each, and sends 300 messages to
// all. It returns what the sender's host sent for each octet of them.
func broadcast(t testing.TB, gateways int) (c *conference, cost float64) {
	c = &conference{sim: newSim(t, 1)}
	parents := make([]int, gateways-1)
	for i := range parents {
		parents[i] = i / fanOut
	}
	nodes := c.tree(parents...)
	for _, n := range nodes[1:] {
		c.receivers = append(c.receivers, n.attach(channel))
	}
	c.series = nodes[0].attach().plain(channel)
	c.send(1, 1000)
	c.Run(time.Second)
	before := nodes[0].host.Sent
	c.send(300, 1024)
	c.Run(time.Second)
	c.finish()
	return c, float64(nodes[0].host.Sent-before) / (300 * 1024)
}

func TestThousandGateways(t *testing.T) {
	if c, cost := broadcast(t, 1000); !c.allOnMulticast() || cost > 1.2 {
		t.Errorf("all on multicast: %v; the sender's host sent %.2f octets per octet", c.allOnMulticast(), cost)
	}
}

// BenchmarkGateways gives the cost per gateway, which should not grow with their number.
func BenchmarkGateways(b *testing.B) {
	for _, gateways := range []int{100, 1000} {
		b.Run(fmt.Sprint(gateways), func(b *testing.B) {
			var c *conference
			for b.Loop() {
				c, _ = broadcast(b, gateways)
			}
			var mem runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&mem)
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*gateways), "µs/gateway")
			b.ReportMetric(float64(mem.HeapAlloc)/float64(len(c.nodes)), "B/gateway")
		})
	}
}

func TestFlowThatBeginsInBulkIsSentOnce(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		if cost := c.cost(1024, func() { c.send(500, 1024) }); cost > 1.2 {
			t.Errorf("%.3f octets sent per octet of payload, the start included", cost)
		}
	})
}
