package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const (
	latencyInterval = time.Millisecond
	latencyWarmUp   = 1000 // messages that do not count
)

// measureLatency times each message on one clock, from the publisher's standard
// input to each subscriber's standard output.
func measureLatency(t *trial) figures {
	f := newField(t)
	sent := make([]time.Time, latencyWarmUp+int(t.options.duration/latencyInterval))
	payload := makePayload(len(sent) * t.message)
	var feed *os.File
	f.input, feed = t.pipe()
	var copies []*os.File
	for range f.receivers {
		r, w := t.pipe()
		copies = append(copies, r)
		f.outputs = append(f.outputs, w)
	}
	start := contenders[t.contender].setUp(f)
	start()

	deadline := time.Now().Add(t.options.duration + lab.Patience)
	arrived := make([][]time.Time, len(copies))
	var group errgroup.Group
	for i, r := range copies {
		rig.Must(t, r.SetReadDeadline(deadline))
		group.Go(func() (err error) {
			arrived[i], err = timeArrivals(r, payload, t.message)
			return err
		})
	}
	rig.Must(t, feed.SetWriteDeadline(deadline))
	began := time.Now()
	for n := range sent {
		sleepUntil(began.Add(time.Duration(n) * latencyInterval))
		sent[n] = time.Now()
		_, err := feed.Write(payload[n*t.message:][:t.message])
		rig.Must(t, err)
	}
	rig.Must(t, group.Wait())
	f.finish()

	var delays []float64
	for _, times := range arrived {
		for n := latencyWarmUp; n < len(sent); n++ {
			delays = append(delays, float64(times[n].Sub(sent[n]))/float64(time.Microsecond))
		}
	}
	return figures{medianDelay: quantile(delays, 0.5), tailDelay: quantile(delays, 0.99)}
}

// sleepUntil asks the kernel, because Go's timers round to the millisecond and would send in pairs.
func sleepUntil(when time.Time) {
	for {
		left := time.Until(when)
		if left <= 0 {
			return
		}
		pause := unix.NsecToTimespec(int64(left))
		_ = unix.Nanosleep(&pause, nil) // a signal only cuts it short
	}
}

func timeArrivals(r io.Reader, payload []byte, size int) ([]time.Time, error) {
	in := bufio.NewReader(r)
	message := make([]byte, size)
	times := make([]time.Time, len(payload)/size)
	for n := range times {
		if _, err := io.ReadFull(in, message); err != nil {
			return nil, fmt.Errorf("message %d: %w", n, err)
		}
		times[n] = time.Now()
		if !bytes.Equal(message, payload[n*size:][:size]) {
			return nil, fmt.Errorf("message %d is not what was sent", n)
		}
	}
	return times, nil
}
