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
	// floor is the same figure for a program of the same shape that does nothing else, or NaN.
	floor float64
}

func want(what string, got float64, r relation, bound float64) target {
	return target{what, got, r, bound, math.NaN()}
}

// wantOf is a target that is worked out alike for a contender and for its floor.
func wantOf(what string, figure func(contender string) float64, contender, floor string, r relation, bound float64) target {
	return want(what, figure(contender), r, bound).beside(figure(floor))
}

func (t target) beside(floor float64) target {
	t.floor = floor
	return t
}

func (t target) measured() bool { return !math.IsNaN(t.got) }

func (t target) allows(figure float64) bool {
	switch t.relation {
	case atLeast:
		return figure >= t.bound
	case atMost:
		return figure <= t.bound
	default:
		return figure < t.bound
	}
}

func (t target) wanted() string { return fmt.Sprint(t.relation, " ", t.bound) }

func (t target) verdict() string {
	if t.allows(t.got) {
		return "met"
	}
	return "**missed**"
}

func (t target) floorVerdict() string {
	switch {
	case t.allows(t.got) && math.IsNaN(t.floor):
		return ""
	case t.allows(t.got):
		return number(t.floor)
	case math.IsNaN(t.floor):
		return "none measured"
	case t.allows(t.floor):
		return number(t.floor) + ", which meets it"
	}
	return number(t.floor) + ", which misses it too"
}

// of is a median with the usual audience.
func (r results) of(scenario, contender string, m metric) float64 {
	return r.median(entry{scenario, contender, audience}, m)
}

// over gives any contender's figure as a multiple of another's.
func (r results) over(scenario, other string, m metric) func(contender string) float64 {
	return func(contender string) float64 { return r.of(scenario, contender, m) / r.of(scenario, other, m) }
}

// overBest is over for the fastest multicast peer, which is unknown unless all have run: max passes a NaN on.
func (r results) overBest(scenario string) func(contender string) float64 {
	best := 0.0
	for _, peer := range multicastPeers {
		best = max(best, r.of(scenario, peer, goodput))
	}
	return func(contender string) float64 { return r.of(scenario, contender, goodput) / best }
}

func targets(r results) []target {
	return slices.Concat(speedTargets(r), senderTargets(r, "plain", onePlain, allPlain), senderTargets(r, "uniform", oneUniform, allUniform),
		shapedTargets(r), costTargets(r), screenTargets(r, caseText, "Scrolling text"), screenTargets(r, caseVideo, "Video"))
}

func speedTargets(r results) []target {
	best := r.overBest(caseLAN)
	return []target{
		wantOf("Deployed: goodput over the best multicast peer's", best, deployed, rawDeployed, atLeast, 2),
		want("Deployed: goodput over its raw ceiling", r.over(caseLAN, rawDeployed, goodput)(deployed), atLeast, 0.7),
		wantOf("Deployed, with a key: goodput over the best multicast peer's in the clear", best, deployedKeyed, rawKeyed, atLeast, 1.6),
		wantOf("Deployed, `send` to `recv`: goodput over udpcast's", r.over(caseFile, udpcast, goodput), files, rawFiles, atLeast, 1.5),
		wantOf("Deployed: processor time at a receiving host over udpcast's", r.over(caseLAN, udpcast, receiverTime), deployed, rawDeployed, atMost, 0.5),
		wantOf("Deployed, 100-byte messages: rate over Cyclone DDS's", r.over(caseSmall, dds, messageRate), deployed, rawDeployed, atLeast, 1),
		wantOf("`map://`: goodput over the best multicast peer's", best, mapgw, raw, atLeast, 3),
		want("`map://`: goodput over the raw ceiling", r.over(caseLAN, raw, goodput)(mapgw), atLeast, 0.7),
		want("`map://`, with a key: goodput over the best multicast peer's in the clear", best(keyed), atLeast, 2),
		wantOf("`map://`, 100-byte messages: rate over nats-server's", r.over(caseSmall, nats, messageRate), mapgw, rawPub, atLeast, 2),
		want("`map://`, 100-byte messages: rate on two channels in turn over that on one", r.over(caseChannels, oneChannel, messageRate)(twoChannels), atLeast, 0.5),
		wantOf("`map://`, latency: median over nats-server's", r.over(caseLatency, nats, medianDelay), mapgw, rawPub, atMost, 1),
		wantOf("`map://`, latency: 99th percentile over nats-server's", r.over(caseLatency, nats, tailDelay), mapgw, rawPub, atMost, 1),
	}
}

func senderTargets(r results, kind, one, all string) []target {
	return []target{
		want("Eight senders, "+kind+": total over one sender's", r.over(caseSenders, one, goodput)(all), atLeast, 0.7),
		want("Eight senders, "+kind+": the least share over an equal one", r.of(caseSenders, all, leastShare), atLeast, 0.5),
	}
}

func shapedTargets(r results) []target {
	return []target{
		wantOf("5% loss, of TCP too: goodput over udpcast's", r.over(caseLossTCP, udpcast, goodput), mapgw, rawPub, atLeast, 1.15),
		wantOf("5% loss, of TCP too: processor time of all hosts over udpcast's", r.over(caseLossTCP, udpcast, totalTime), mapgw, rawPub, atMost, 1),
		want("5% loss of UDP: goodput over NORM's", r.over(caseLoss, norm, goodput)(mapgw), atLeast, 1),
		want("5% loss of UDP: bytes per payload byte, from the sender's host", r.of(caseLoss, mapgw, senderCost), atMost, 1.17),
		want("100 Mbit/s: goodput over the best multicast peer's", r.overBest(caseClean)(mapgw), atLeast, 0.97),
	}
}

func costTargets(r results) []target {
	growth := func(scenario string, m metric, from, to int) float64 {
		return r.median(entry{scenario, mapgw, to}, m) / r.median(entry{scenario, mapgw, from}, m)
	}
	apart := r.median(entry{caseGateways, mapgw, 1000}, elapsedApart) / r.median(entry{caseGateways, mapgw, 100}, elapsed)
	return []target{
		want("The sender's bytes: 64 receivers over 2", growth(caseFanOut, senderCost, 2, 64), under, 1.1),
		want("Allocations per datagram, sending gateway", r.of(caseSteady, mapgw, senderAllocations), under, allocationLimit),
		want("Allocations per datagram, receiving gateway", r.of(caseSteady, mapgw, receiverAllocations), under, allocationLimit),
		want("Idle gateway: MiB resident", r.of(caseIdle, mapgw, resident), under, 30),
		want("Idle gateway: % of a core", r.of(caseIdle, mapgw, processor), under, 1),
		want("1,000 terminals over 100: time", growth(caseTerminals, elapsed, 100, 1000), atMost, 10),
		want("1,000 terminals over 100: memory", growth(caseTerminals, memory, 100, 1000), atMost, 10),
		want("1,000 simulated gateways over 100: time", growth(caseGateways, elapsed, 100, 1000), atMost, 10).beside(apart),
		want("1,000 simulated gateways over 100: memory", growth(caseGateways, memory, 100, 1000), atMost, 10),
	}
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
		want(title+": the presenter's bytes a second, 30 hosts over 1", of(shared, 30, linkRate)/of(shared, 1, linkRate), under, 1.2),
		want(title+": the same for each frame that is shown", perFrame(30)/perFrame(1), under, 1.2),
		want(title+", one viewer: bytes over the direct viewer's", of(shared, 1, linkRate)/of(direct, 1, linkRate), atMost, 1.5),
		want(title+", one viewer: ms of delay above the direct viewer's", of(shared, 1, frameDelay)-of(direct, 1, frameDelay), atMost, 50),
		want(title+": MiB resident in `view`, at most", most, under, 100),
	}
}
