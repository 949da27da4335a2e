package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// measureSenders has a gateway and sub on each host, and pub on all of them or on the last alone.
// The senders have equal parts of the payload, and share one channel.
func measureSenders(t *trial) figures {
	f := &field{trial: t, lan: lab.New(t.T)}
	f.addReceivers()
	f.openFiles()
	f.deploy(rig.Config{}, f.receivers[0], f.receivers[1:])
	f.subscribe()
	hosts := f.receivers
	if t.contender == onePlain || t.contender == oneUniform {
		hosts = hosts[len(hosts)-1:]
	}
	each := len(t.payload) / t.message / len(hosts) * t.message
	if each < 2*t.message {
		t.Fatal("each sender needs two messages; raise -mb")
	}
	parts := slices.Collect(slices.Chunk(t.payload[:each*len(hosts)], each))
	format := rig.Format{Size: t.message, Uniform: t.contender == oneUniform || t.contender == allUniform}

	// A first message from each shows that all are attached, so that none has a head start.
	var feeds []*os.File
	var pub *lab.Process
	for i, h := range hosts {
		input, feed := t.pipe()
		pub = f.startPub(h, format, input)
		rig.Must(t, feed.SetWriteDeadline(time.Now().Add(2*lab.Patience)))
		_, err := feed.Write(parts[i][:t.message])
		rig.Must(t, err)
		feeds = append(feeds, feed)
	}
	untimed := len(hosts) * t.message
	f.awaitCopies(pub, untimed)
	f.warmMemory()
	f.resetUsage()
	before := f.lan.Sent()
	began := time.Now()
	var feeders errgroup.Group
	for i, feed := range feeds {
		feeders.Go(func() error {
			_, err := feed.Write(parts[i][t.message:])
			return err
		})
	}
	ended := f.awaitCopies(pub, each*len(hosts))
	rig.Must(t, feeders.Wait())
	timed := each*len(hosts) - untimed
	result := f.usageFigures(timed)
	result[goodput] = float64(timed) / megabyte / t.secondsBetween(began, ended)
	result[totalCost] = float64(f.lan.Sent()-before) / float64(timed)
	f.finish()
	if orders := f.verifyOrders(parts, format.Uniform); len(hosts) > 1 {
		maps.Copy(result, shareFigures(orders, len(hosts)))
	}
	return result
}

// verifyOrders checks each copy, and returns its messages' senders.
func (f *field) verifyOrders(parts [][]byte, uniform bool) (orders [][]int) {
	for i, out := range f.outputs {
		file, err := os.Open(out.Name())
		rig.Must(f, err)
		order, err := readOrder(file, parts, f.message)
		if err := errors.Join(err, file.Close()); err != nil {
			f.Fatalf("the copy at %s is wrong: %v", f.receivers[i].Name, err)
		}
		orders = append(orders, order)
		if uniform && !slices.Equal(order, orders[0]) {
			f.Fatalf("%s and %s saw uniform messages in different orders", f.receivers[0].Name, f.receivers[i].Name)
		}
	}
	return orders
}

// readOrder gives each message's sender. It accepts any interleaving of the whole parts.
func readOrder(got io.Reader, parts [][]byte, size int) ([]int, error) {
	due := slices.Clone(parts)
	message := make([]byte, size)
	var order []int
	for {
		_, err := io.ReadFull(got, message)
		complete := !slices.ContainsFunc(due, func(rest []byte) bool { return len(rest) > 0 })
		if errors.Is(err, io.EOF) && complete {
			return order, nil
		} else if err != nil {
			return nil, fmt.Errorf("message %d: %w", len(order), err)
		}
		from := slices.IndexFunc(due, func(rest []byte) bool { return bytes.HasPrefix(rest, message) })
		if from < 0 {
			return nil, fmt.Errorf("message %d is no sender's next", len(order))
		}
		due[from] = due[from][size:]
		order = append(order, from)
	}
}

// shareFigures gives each sender's part of what arrived until the first of them had finished, as the
// mean over the receivers. The messages that came before the clock started, one from each, do not count.
func shareFigures(orders [][]int, senders int) figures {
	shares := make([]float64, senders)
	for _, order := range orders {
		timed := order[senders:]
		counts := make([]int, senders)
		total := 0
		for _, from := range timed {
			counts[from]++
			total++
			if counts[from] == len(timed)/senders {
				break
			}
		}
		for from, count := range counts {
			shares[from] += 100 * float64(count) / float64(total) / float64(len(orders))
		}
	}
	result := figures{leastShare: slices.Min(shares) * float64(senders) / 100}
	for from, share := range shares {
		result[firstShare+metric(from)] = share
	}
	return result
}
