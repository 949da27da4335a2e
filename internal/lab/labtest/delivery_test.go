package labtest

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/lab"
)

func TestEveryByteCrossesTheLANOnce(t *testing.T) {
	for _, c := range []struct {
		name    string
		shape   shape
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
			site := newSiteOver(t, c.shape, c.ipv6)
			origin, crossings := c.sender, 1
			if c.uniform {
				// Uniform data first climbs to the top, link by link, to be put in order.
				origin, crossings = top, 1+site.gateways[c.sender].depth
			}
			s := site.stream(c.sender, format{size: kibibyte, uniform: c.uniform})
			s.warmUp(site.except(origin)...)
			s.expectCost(16*mebibyte, crossings)
			s.expectPath(multicast, site.except(origin)...)
			s.finish()
		})
	}
}

func TestMessagesLargerThanAPDUArriveWhole(t *testing.T) {
	site := newSite(t, tree)
	s := site.stream(lastLeaf, format{size: 50_000, lines: true})
	s.warmUp(site.except(lastLeaf)...)
	s.send(100)
	s.finish()
}

// A frame's sequence number has 16 bits, so this wraps it fifteen times.
func TestAMillionSmallMessages(t *testing.T) {
	site := newSite(t, star)
	s := site.stream(lastLeaf, format{size: 16, lines: true})
	// One gateway takes the wraps by unicast, the others by multicast.
	site.gateways[leaf].DropUDP()
	s.feed(math.MaxInt64, kibibyte, 10*time.Millisecond)
	s.awaitPath(multicast, site.except(lastLeaf, leaf)...)
	start := time.Now()
	s.send(1_000_000)
	s.finish()
	t.Logf("a million messages took %v", time.Since(start))
}

func TestASlowReceiverHoldsTheSenderBackWithFlatMemory(t *testing.T) {
	const (
		rounds    = 4
		perRound  = 24 * mebibyte / kibibyte // messages
		maxAhead  = 96 * mebibyte / kibibyte // well above the socket buffers and windows on the way
		maxGrowth = 32 * mebibyte            // far less than passes after the first round
	)
	site := newSite(t, tree)
	s := site.stream(leaf, bulk)
	s.warmUp(site.except(leaf)...)
	slow := s.receivers[lastLeaf]
	processes := []*lab.Process{s.pub, slow.process}
	for _, g := range site.gateways {
		processes = append(processes, g.process)
	}
	first := make([]int64, len(processes))

	s.flood()
	for round := range rounds {
		limit := slow.count(t) + perRound
		slow.stopAt(limit)
		sent, since := int64(0), time.Now()
		s.await("the sender stands still", func() bool {
			if now := s.sent.Load(); now != sent {
				sent, since = now, time.Now()
			}
			if ahead := sent - slow.count(t); ahead > maxAhead {
				t.Fatalf("the sender is %d KiB ahead of the slow receiver", ahead)
			}
			return slow.count(t) >= limit && time.Since(since) > 300*time.Millisecond
		})
		t.Logf("round %d: the sender stopped %d KiB ahead", round, sent-slow.count(t))
		if round == 0 {
			for i, p := range processes {
				first[i] = p.PeakRSS()
			}
		}
	}
	for i, p := range processes {
		peak := p.PeakRSS()
		t.Logf("%s: peak RSS %d MiB after the first round, %d MiB after the last", p, first[i]/mebibyte, peak/mebibyte)
		if peak-first[i] > maxGrowth {
			t.Errorf("%s grew by %d MiB", p, (peak-first[i])/mebibyte)
		}
	}
	slow.stopAt(math.MaxInt64)
	s.finish()
}

func TestCommandsJoinTheIslandOverMAP(t *testing.T) {
	site := newSite(t, shape{-1})
	g := site.gateways[top]
	overMAP := []string{"--connect", fmt.Sprint("map://", g.IPv4), "--insecure"}
	receivers := []*receiver{startReceiver(t, g.Host, bulk.size, "--raw")}
	for i := range 3 {
		h := site.lan.AddHost(fmt.Sprint("sub", i))
		receivers = append(receivers, startReceiver(t, h, bulk.size, append(bulk.subFlags(), overMAP...)...))
	}
	const count = 5
	counting := startReceiver(t, site.lan.AddHost("count"), bulk.size, append([]string{"--raw", "--count", fmt.Sprint(count)}, overMAP...)...)

	s := site.publish(site.lan.AddHost("pub"), bulk, receivers, overMAP...)
	s.warmUp(g)
	must(t, counting.process.Wait())
	if got := counting.count(t); got != count {
		t.Errorf("sub --count %d printed %d messages", count, got)
	}
	// A command has no status to ask, so the cost shows when all are on multicast.
	s.await("the commands receive by multicast", func() bool { return s.cost(mebibyte) <= costLimit })
	s.expectCost(16*mebibyte, 1)
	s.finish()
}
