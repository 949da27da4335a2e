package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"strconv"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// measureDDS takes ddsperf's own counts, since it makes its messages itself and writes no copy.
func measureDDS(t *trial) figures {
	f := newField(t)
	f.openFiles()
	for i := range f.receivers {
		f.receive(i, command("ddsperf -D 60 -k all sub"))
	}
	pub := f.start(f.source, command(fmt.Sprintf("ddsperf -D 60 -k all -Qminmatch:%d -Qinitwait:20 pub size %d", t.count, t.message)))
	// A subscriber reports once a second, and its first report is of only a part of one.
	await := func(reports int) {
		f.poll(pub, "every subscriber has reported", 50*time.Millisecond, func() bool {
			for i := range f.receivers {
				if len(f.ddsRates(i)) < reports {
					return false
				}
			}
			return true
		})
	}
	await(1)
	f.resetUsage()
	began := time.Now()
	await(1 + max(1, int(t.options.duration/time.Second)))
	took := time.Since(began)
	rate := math.Inf(1)
	for i := range f.receivers {
		rate = min(rate, quantile(f.ddsRates(i)[1:], 0.5))
	}
	result := f.usageFigures(int(rate * took.Seconds() * float64(t.message)))
	result[messageRate] = rate
	result[goodput] = rate * float64(t.message) / megabyte
	return result
}

func (f *field) ddsRates(receiver int) []float64 {
	text, err := os.ReadFile(f.outputs[receiver].Name())
	rig.Must(f, err)
	rates, err := parseDDS(string(text))
	rig.Must(f, err)
	return rates
}

var ddsReport = regexp.MustCompile(`total \d+ lost (\d+) delta \d+ lost \d+ rate ([\d.]+) kS/s`)

// parseDDS gives the messages a second in each of a subscriber's reports.
func parseDDS(text string) ([]float64, error) {
	var rates []float64
	for _, report := range ddsReport.FindAllStringSubmatch(text, -1) {
		if report[1] != "0" {
			return nil, errors.New("ddsperf lost messages: " + report[0])
		}
		thousands, err := strconv.ParseFloat(report[2], 64)
		if err != nil {
			return nil, err
		}
		rates = append(rates, 1000*thousands)
	}
	return rates, nil
}
