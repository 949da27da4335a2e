package island

import (
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// fanOut is the cluster's default.
const fanOut = 16

// broadcast builds trees of gateways with a receiver at each, and sends 300 messages to
// all of each tree. It returns the first, and what its sender's host sent for each
// octet of them.
func broadcast(t testing.TB, trees, gateways int) (first *conference, cost float64) {
	s := newSim(t, 1)
	for range trees {
		top := len(s.nodes)
		s.addNode()
		for i := range gateways - 1 {
			s.addNode().connect(s.nodes[top+i/fanOut])
		}
	}
	s.Run(100 * time.Millisecond)
	var all []*conference
	for nodes := range slices.Chunk(s.nodes, gateways) {
		c := &conference{sim: s}
		for _, n := range nodes[1:] {
			c.receivers = append(c.receivers, n.attach(channel))
		}
		c.series, all = nodes[0].attach().plain(channel), append(all, c)
	}
	send := func(messages, size int) {
		for _, c := range all {
			c.send(messages, size)
		}
		s.Run(time.Second)
	}
	send(1, 1000)
	before := s.nodes[0].host.Sent
	send(300, 1024)
	for _, c := range all {
		c.finish()
	}
	return all[0], float64(s.nodes[0].host.Sent-before) / (300 * 1024)
}

func TestThousandGateways(t *testing.T) {
	if c, cost := broadcast(t, 1, 1000); !c.allOnMulticast() || cost > 1.2 {
		t.Errorf("all on multicast: %v; the sender's host sent %.2f octets per octet", c.allOnMulticast(), cost)
	}
}

func heap() float64 {
	var mem runtime.MemStats
	runtime.GC()
	runtime.GC() // Pools last for two.
	runtime.ReadMemStats(&mem)
	return float64(mem.HeapAlloc)
}

// BenchmarkGateways gives the cost per gateway, which should not grow with their number.
// Ten trees of 100 have no more in common than the processor's caches, so they show what
// those add.
func BenchmarkGateways(b *testing.B) {
	for _, size := range []struct{ trees, gateways int }{{1, 100}, {1, 1000}, {10, 100}} {
		b.Run(fmt.Sprintf("%dx%d", size.trees, size.gateways), func(b *testing.B) {
			var c *conference
			empty := heap()
			for b.Loop() {
				c, _ = broadcast(b, size.trees, size.gateways)
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*len(c.nodes)), "µs/gateway")
			b.ReportMetric((heap()-empty)/float64(len(c.nodes)), "B/gateway")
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

// BenchmarkSenders gives what a join's confirm and a detach cost the island. That should not
// grow with the number of users who send.
func BenchmarkSenders(b *testing.B) {
	for _, senders := range []int{500, 4000} {
		b.Run(fmt.Sprint(senders), func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				s := newSim(b, 1)
				nodes := s.tree(0)
				receiver := nodes[1].attach(channel)
				for range senders {
					nodes[0].attach().plain(channel).send(1, 100)
				}
				s.Run(time.Second)
				down := nodes[1].up.peer.link
				b.StartTimer()
				for _, u := range s.users[1:] {
					down.SendControl(&mcspdu.ChannelJoinConfirm{Initiator: receiver.id, Requested: channel + 1, Channel: channel + 1})
					down.SendControl(&mcspdu.DetachUserIndication{Reason: mcspdu.ReasonUserRequested, Users: []mcspdu.UserID{u.id}})
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*senders), "ns/sender")
		})
	}
}
