package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const mebibyte = 1 << 20

// startPair starts a gateway, and another below it.
func startPair(t *trial) *rig.Site {
	site := rig.NewSite(t, nil)
	uplink := ""
	for _, name := range []string{"gateway", "receiver"} {
		g := site.Add(site.LAN.AddHost(name), rig.Config{Name: name, Uplink: uplink}.String())
		g.Program = t.program()
		g.Env = t.profileEnv(name)
		g.Launch()
		g.AwaitTop(uplink == "")
		uplink = fmt.Sprint("map://", g.IPv4)
	}
	return site
}

// measureAllocations has a second gateway receive, because sub has no metrics.
func measureAllocations(t *trial) figures {
	site := startPair(t)
	from, to := site.Gateways[0], site.Gateways[1]
	format := rig.Format{Size: t.message}
	stream := site.Publish(from.Host, format, []*rig.Receiver{rig.StartReceiver(t, to.Host, format)})
	messages := int64(len(t.payload) / t.message)
	stream.WarmUp(to)
	stream.Send(messages / 4) // fills the pools
	stream.Drain()

	sending := countAllocations(t, from)
	receiving := countAllocations(t, to)
	before := packetsSent(t, from.Host)
	stream.Send(messages)
	stream.Drain()
	datagrams := packetsSent(t, from.Host) - before
	result := figures{senderAllocations: sending() / datagrams, receiverAllocations: receiving() / datagrams}
	stream.ExpectPath(rig.Multicast, to)
	stream.Finish()
	t.writeProfile(from.Process)
	t.writeProfile(to.Process)
	return result
}

// countAllocations returns a function that gives the gateway's allocations
// since, less those that reading its metrics costs.
func countAllocations(t *trial, g *rig.Gateway) func() float64 {
	read := func() float64 {
		_, page, err := g.Get("/metrics")
		rig.Must(t, err)
		n, err := parseMetric(string(page), "go_memstats_mallocs_total")
		rig.Must(t, err)
		return n
	}
	// The cost varies, and to take off the least does not flatter the gateway.
	last := read()
	cost := math.Inf(1)
	for range 5 {
		now := read()
		cost = min(cost, now-last)
		last = now
	}
	return func() float64 { return max(0, read()-last-cost) }
}

func parseMetric(page, name string) (float64, error) {
	for line := range strings.Lines(page) {
		if value, ok := strings.CutPrefix(line, name+" "); ok {
			return strconv.ParseFloat(strings.TrimSpace(value), 64)
		}
	}
	return 0, fmt.Errorf("the gateway has no metric %s", name)
}

func packetsSent(t *trial, h *lab.Host) float64 {
	link, err := h.Netlink().LinkByName(h.Device)
	rig.Must(t, err)
	return float64(link.Attrs().Statistics.TxPackets)
}

// measureIdle watches a gateway that has a neighbour and a terminal, and no data.
func measureIdle(t *trial) figures {
	site := startPair(t)
	g := site.Gateways[0]
	rig.StartReceiver(t, g.Host, rig.Bulk)
	began := time.Now()
	before := processorTime(t, g.Process)
	time.Sleep(t.options.duration)
	used := processorTime(t, g.Process) - before
	result := figures{processor: 100 * used.Seconds() / time.Since(began).Seconds(), resident: float64(g.Process.RSS()) / mebibyte}
	t.writeProfile(g.Process)
	t.writeProfile(site.Gateways[1].Process)
	return result
}

func processorTime(t *trial, p *lab.Process) time.Duration {
	used, err := runningUsage(p.PID())
	rig.Must(t, err)
	return used.total
}
