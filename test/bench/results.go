package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A metric is something measured. Figures are shown in this order.
type metric int

const (
	messageRate metric = iota
	goodput
	frameRate
	frameDelay
	linkRate
	delivered
	senderCost
	totalCost
	medianDelay
	tailDelay
	senderAllocations
	receiverAllocations
	resident
	processor
	elapsed
	memory
	elapsedApart
	leastShare
	firstShare // and those of the other senders after it
)

// The processor times have a table of their own.
const (
	senderTime = firstShare + audience + iota
	senderUser
	senderSystem
	receiverTime
	receiverUser
	receiverSystem
	totalTime
)

var units = [...]string{
	messageRate:         "messages/s",
	goodput:             "MB/s",
	frameRate:           "frames/s",
	frameDelay:          "ms median delay",
	linkRate:            "Mbit/s from the presenter",
	delivered:           "% delivered",
	senderCost:          "B/B from the sender",
	totalCost:           "B/B from all hosts",
	medianDelay:         "µs median",
	tailDelay:           "µs 99th percentile",
	senderAllocations:   "allocations/datagram sending",
	receiverAllocations: "allocations/datagram receiving",
	resident:            "MiB resident",
	processor:           "% of a core",
	elapsed:             "s",
	memory:              "MiB",
	elapsedApart:        "s as separate trees of 100",
	leastShare:          "of an equal share for the least served",
	senderTime:          "s/GB at the sending host",
	senderUser:          "user",
	senderSystem:        "system",
	receiverTime:        "s/GB at a receiving host",
	receiverUser:        "user",
	receiverSystem:      "system",
	totalTime:           "s/GB at all hosts",
}

func (m metric) unit() string {
	if m >= firstShare && m < senderTime {
		return fmt.Sprint("% from host ", int(m-firstShare)+1)
	}
	return units[m]
}

func (m metric) isProcessorTime() bool { return m >= senderTime }

// figures are what one trial found.
type figures map[metric]float64

func (f figures) metrics() []metric { return slices.Sorted(maps.Keys(f)) }

func (f figures) String() string {
	var parts []string
	for _, m := range f.metrics() {
		parts = append(parts, number(f[m])+" "+m.unit())
	}
	return strings.Join(parts, ", ")
}

func number(v float64) string {
	decimals := 3
	if v >= 100 {
		decimals = 0
	} else if v >= 5 {
		decimals = 2
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

// An entry names the trials that differ only in their round.
type entry struct {
	scenario, contender string
	count               int
}

type results map[entry][]figures

func (r results) add(e entry, f figures) { r[e] = append(r[e], f) }

// quantile is NaN for what was not measured, and so is whatever is computed from it.
func (r results) quantile(e entry, m metric, q float64) float64 {
	var values []float64
	for _, f := range r[e] {
		if v, ok := f[m]; ok {
			values = append(values, v)
		}
	}
	return quantile(values, q)
}

func (r results) median(e entry, m metric) float64 { return r.quantile(e, m, 0.5) }

// spread gives the median and the range between rounds.
func (r results) spread(e entry, m metric) string {
	return fmt.Sprintf("%s (%s to %s)", number(r.median(e, m)), number(r.quantile(e, m, 0)), number(r.quantile(e, m, 1)))
}

// rounds splits the results into those of each round.
func (r results) rounds() []results {
	var rounds []results
	for e, trials := range r {
		for i, f := range trials {
			if i == len(rounds) {
				rounds = append(rounds, results{})
			}
			rounds[i].add(e, f)
		}
	}
	return rounds
}

// quantile interpolates between the two nearest values.
func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	whole, part := math.Modf(q * float64(len(sorted)-1))
	low := sorted[int(whole)]
	high := sorted[min(int(whole)+1, len(sorted)-1)]
	return low + part*(high-low)
}
