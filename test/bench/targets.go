package main

import (
	"fmt"
	"math"
	"slices"
)

// allocationLimit stands for none: timers and reports allocate a little at any rate.
const allocationLimit = 0.1

type relation string

const (
	atLeast relation = "at least"
	atMost  relation = "at most"
	under   relation = "under"
)

// A target is a figure of this run and the bound that it should keep.
type target struct {
	what     string
	got      float64
	relation relation
	bound    float64
}

func (t target) measured() bool { return !math.IsNaN(t.got) }

func (t target) met() bool {
	switch t.relation {
	case atLeast:
		return t.got >= t.bound
	case atMost:
		return t.got <= t.bound
	default:
		return t.got < t.bound
	}
}

func (t target) wanted() string { return fmt.Sprint(t.relation, " ", t.bound) }

func targets(r results) []target {
	of := func(scenario, contender string, m metric) float64 {
		return r.median(entry{scenario, contender, audience}, m)
	}
	against := func(scenario, peer string, m metric) float64 { return of(scenario, mapgw, m) / of(scenario, peer, m) }
	// The best is unknown unless all have run: max passes a NaN on.
	best := func(scenario string) (rate float64) {
		for _, peer := range multicastPeers {
			rate = max(rate, of(scenario, peer, goodput))
		}
		return rate
	}
	growth := func(scenario string, m metric, from, to int) float64 {
		return r.median(entry{scenario, mapgw, to}, m) / r.median(entry{scenario, mapgw, from}, m)
	}
	alternating := of(caseChannels, twoChannels, messageRate) / of(caseChannels, oneChannel, messageRate)
	all := []target{
		{"Unshaped: goodput over the best multicast peer's", of(caseLAN, mapgw, goodput) / best(caseLAN), atLeast, 2.5},
		{"Unshaped: goodput over the raw ceiling", against(caseLAN, raw, goodput), atLeast, 0.6},
		{"Unshaped, with a key: goodput over the best multicast peer's in the clear", of(caseLAN, keyed, goodput) / best(caseLAN), atLeast, 2},
		{"100 Mbit/s: goodput over the best multicast peer's", of(caseClean, mapgw, goodput) / best(caseClean), atLeast, 0.97},
		{"5% loss: goodput over NORM's", against(caseLoss, norm, goodput), atLeast, 1},
		{"5% loss: bytes per payload byte, from the sender's host", of(caseLoss, mapgw, senderCost), atMost, 1.17},
		{"100-byte messages: rate over nats-server's", against(caseSmall, nats, messageRate), atLeast, 2},
		{"100-byte messages: rate on two channels in turn over that on one", alternating, atLeast, 0.5},
		{"Latency: median over nats-server's", against(caseLatency, nats, medianDelay), atMost, 1},
		{"Latency: 99th percentile over nats-server's", against(caseLatency, nats, tailDelay), atMost, 1},
		{"The sender's bytes: 64 receivers over 2", growth(caseFanOut, senderCost, 2, 64), under, 1.1},
		{"Allocations per datagram, sending gateway", of(caseSteady, mapgw, senderAllocations), under, allocationLimit},
		{"Allocations per datagram, receiving gateway", of(caseSteady, mapgw, receiverAllocations), under, allocationLimit},
		{"Idle gateway: MiB resident", of(caseIdle, mapgw, resident), under, 30},
		{"Idle gateway: % of a core", of(caseIdle, mapgw, processor), under, 1},
		{"1,000 terminals over 100: time", growth(caseTerminals, elapsed, 100, 1000), atMost, 10},
		{"1,000 terminals over 100: memory", growth(caseTerminals, memory, 100, 1000), atMost, 10},
		{"1,000 simulated gateways over 100: time", growth(caseGateways, elapsed, 100, 1000), atMost, 10},
		{"1,000 simulated gateways over 100: memory", growth(caseGateways, memory, 100, 1000), atMost, 10},
	}
	return slices.Concat(all, screenTargets(r, caseText, "Scrolling text"), screenTargets(r, caseVideo, "Video"))
}

func screenTargets(r results, scenario, title string) []target {
	of := func(contender string, hosts int, m metric) float64 {
		return r.median(entry{scenario, contender, hosts}, m)
	}
	most := 0.0
	for _, hosts := range viewingHosts {
		most = max(most, r.quantile(entry{scenario, shared, hosts}, resident, 1))
	}
	// The presenter must not meet the target by skipping frames.
	perFrame := func(hosts int) float64 { return of(shared, hosts, linkRate) / of(shared, hosts, frameRate) }
	return []target{
		{title + ": the presenter's bytes a second, 30 hosts over 1", of(shared, 30, linkRate) / of(shared, 1, linkRate), under, 1.2},
		{title + ": the same for each frame that is shown", perFrame(30) / perFrame(1), under, 1.2},
		{title + ", one viewer: bytes over the direct viewer's", of(shared, 1, linkRate) / of(direct, 1, linkRate), atMost, 1.5},
		{title + ", one viewer: ms of delay above the direct viewer's", of(shared, 1, frameDelay) - of(direct, 1, frameDelay), atMost, 50},
		{title + ": MiB resident in `view`, at most", most, under, 100},
	}
}
