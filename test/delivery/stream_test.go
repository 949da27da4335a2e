package delivery

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestEveryByteCrossesTheLANOnce(t *testing.T) {
	for _, c := range []struct {
		name    string
		shape   rig.Shape
		sender  int
		uniform bool
		ipv6    bool
	}{
		{name: "star/top/plain", shape: star, sender: top},
		{name: "star/leaf/plain", shape: star, sender: lastLeaf},
		{name: "tree/top/plain", shape: tree, sender: top},
		{name: "tree/leaf/plain", shape: tree, sender: lastLeaf},
		{name: "star/top/uniform", shape: star, sender: top, uniform: true},
		{name: "star/leaf/uniform", shape: star, sender: lastLeaf, uniform: true},
		{name: "tree/top/uniform", shape: tree, sender: top, uniform: true},
		{name: "tree/leaf/uniform", shape: tree, sender: leaf, uniform: true},
		{name: "star/leaf/plain/IPv6", shape: star, sender: lastLeaf, ipv6: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, c.shape, rig.Config{IPv6: c.ipv6})
			origin, crossings := c.sender, 1
			if c.uniform {
				// Uniform data first climbs to the top, link by link, to be put in order.
				origin, crossings = top, 1+site.Gateways[c.sender].Depth
			}
			s := site.Stream(c.sender, rig.Format{Size: rig.KiB, Uniform: c.uniform})
			s.WarmUp(site.Except(origin)...)
			s.ExpectCost(4*rig.MiB, crossings)
			s.ExpectPath(rig.Multicast, site.Except(origin)...)
			s.Finish()
		})
	}
}

func TestMessagesLargerThanAPDUArriveWhole(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, tree)
	s := site.Stream(lastLeaf, rig.Format{Size: 50_000, Lines: true})
	s.WarmUp(site.Except(lastLeaf)...)
	s.Send(100)
	s.Finish()
}

// A frame's sequence number has 16 bits, so this wraps it fifteen times.
func TestAMillionSmallMessagesArrive(t *testing.T) {
	site := rig.NewSite(t, star)
	s := site.Stream(lastLeaf, rig.Format{Size: 16, Lines: true})
	// One gateway takes the wraps by unicast, the others by multicast.
	site.Gateways[leaf].DropUDP()
	s.Feed(math.MaxInt64, rig.KiB, 10*time.Millisecond)
	s.AwaitPath(rig.Multicast, site.Except(lastLeaf, leaf)...)
	start := time.Now()
	s.Send(1_000_000)
	s.Finish()
	t.Logf("a million messages took %v", time.Since(start))
}

func TestASlowReceiverHoldsTheSenderBackWithFlatMemory(t *testing.T) {
	const (
		rounds    = 4
		perRound  = 24 * rig.MiB / rig.KiB // messages
		maxAhead  = 96 * rig.MiB / rig.KiB // well above the socket buffers and windows on the way
		maxGrowth = 32 * rig.MiB           // far less than passes after the first round
	)
	site := rig.NewSite(t, tree)
	s := site.Stream(leaf, rig.Bulk)
	s.WarmUp(site.Except(leaf)...)
	slow := s.Receivers[lastLeaf]
	processes := []*lab.Process{s.Pub, slow.Process}
	for _, g := range site.Gateways {
		processes = append(processes, g.Process)
	}
	first := make([]int64, len(processes))

	s.Flood()
	for round := range rounds {
		limit := slow.Count(t) + perRound
		slow.StopAt(limit)
		sent, since := int64(0), time.Now()
		s.Await("the sender stands still", func() bool {
			if now := s.Sent(); now != sent {
				sent, since = now, time.Now()
			}
			if ahead := sent - slow.Count(t); ahead > maxAhead {
				t.Fatalf("the sender is %d KiB ahead of the slow receiver", ahead)
			}
			return slow.Count(t) >= limit && time.Since(since) > 300*time.Millisecond
		})
		t.Logf("round %d: the sender stopped %d KiB ahead", round, sent-slow.Count(t))
		if round == 0 {
			for i, p := range processes {
				first[i] = p.PeakRSS()
			}
		}
	}
	for i, p := range processes {
		peak := p.PeakRSS()
		t.Logf("%s: peak RSS %d MiB after the first round, %d MiB after the last", p, first[i]/rig.MiB, peak/rig.MiB)
		if peak-first[i] > maxGrowth {
			t.Errorf("%s grew by %d MiB", p, (peak-first[i])/rig.MiB)
		}
	}
	slow.StopAt(math.MaxInt64)
	s.Finish()
}

func TestCommandsJoinTheIslandOverMAP(t *testing.T) {
	site := rig.NewSite(t, rig.Shape{-1})
	g := site.Gateways[top]
	overMAP := []string{"--connect", fmt.Sprint("map://", g.IPv4), "--insecure"}
	receivers := []*rig.Receiver{rig.StartReceiver(t, g.Host, rig.Bulk)}
	for i := range 3 {
		h := site.LAN.AddHost(fmt.Sprint("sub", i))
		receivers = append(receivers, rig.StartReceiver(t, h, rig.Bulk, overMAP...))
	}
	const count = 5
	counting := rig.StartReceiver(t, site.LAN.AddHost("count"), rig.Bulk, append([]string{"--count", fmt.Sprint(count)}, overMAP...)...)

	s := site.Publish(site.LAN.AddHost("pub"), rig.Bulk, receivers, overMAP...)
	s.WarmUp(g)
	rig.Must(t, counting.Process.Wait())
	if got := counting.Count(t); got != count {
		t.Errorf("sub --count %d printed %d messages", count, got)
	}
	// A command has no status to ask, so the cost shows when all are on multicast.
	s.Await("the commands receive by multicast", func() bool { return s.Cost(rig.MiB) <= rig.CostLimit })
	s.ExpectCost(4*rig.MiB, 1)
	s.Finish()
}
