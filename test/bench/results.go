package main

import (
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
}

// figures are what one trial found.
type figures map[metric]float64

func (f figures) metrics() []metric { return slices.Sorted(maps.Keys(f)) }

func (f figures) String() string {
	var parts []string
	for _, m := range f.metrics() {
		parts = append(parts, number(f[m])+" "+units[m])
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
		values = append(values, f[m])
	}
	return quantile(values, q)
}

func (r results) median(e entry, m metric) float64 { return r.quantile(e, m, 0.5) }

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
