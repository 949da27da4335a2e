package main

import (
	"fmt"
	"math"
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
	return []target{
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
}
