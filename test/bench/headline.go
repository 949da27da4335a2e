package main

import (
	"fmt"
	"math"
	"strings"
)

// A headline sets one of mapgw's figures beside that of the best of some peers.
type headline struct {
	what                string
	scenario, contender string
	metric              metric
	peers               []string
}

var headlines = []headline{
	{"Deployed, `pub` to `sub`", caseLAN, deployed, goodput, multicastPeers},
	{"The same with a key, beside a peer in the clear", caseLAN, deployedKeyed, goodput, multicastPeers},
	{"Deployed, `send` to `recv`, checked and synced", caseFile, files, goodput, []string{udpcast}},
	{"Deployed, processor time", caseLAN, deployed, receiverTime, []string{udpcast}},
	{"Deployed, 100-byte messages", caseSmall, deployed, messageRate, []string{dds}},
	{"`map://` receivers", caseLAN, mapgw, goodput, multicastPeers},
	{"`map://` receivers at 100 Mbit/s", caseClean, mapgw, goodput, multicastPeers},
	{"The same with 5% of UDP and TCP lost", caseLossTCP, mapgw, goodput, []string{udpcast}},
	{"`map://` receivers, 100-byte messages", caseSmall, mapgw, messageRate, []string{nats}},
	{"`map://` receivers, latency at 1,000 messages a second", caseLatency, mapgw, medianDelay, []string{nats}},
}

// headlineTable is the summary for the top of the page and for the README. Where
// a row has several peers, its figure is a rate, and the highest is the best.
func headlineTable(r results) string {
	var b strings.Builder
	b.WriteString("| Shape | Median (range between rounds) | mapgw | Peer | mapgw / peer |\n|---|---|---|---|---|\n")
	for _, h := range headlines {
		peer := h.peers[0]
		for _, other := range h.peers {
			if r.of(h.scenario, other, h.metric) > r.of(h.scenario, peer, h.metric) {
				peer = other
			}
		}
		if ratio := r.over(h.scenario, peer, h.metric)(h.contender); !math.IsNaN(ratio) {
			fmt.Fprintf(&b, "| %s | %s | %s | %s: %s | %.2f |\n", h.what, h.metric.unit(), r.spread(entry{h.scenario, h.contender, audience}, h.metric),
				contenders[peer].title, r.spread(entry{h.scenario, peer, audience}, h.metric), ratio)
		}
	}
	return b.String()
}
