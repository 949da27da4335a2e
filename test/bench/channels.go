package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// setUpChannels is [setUpMapgw] with clients of the Go API in place of pub and sub, which
// keep to one channel. The sender takes its channels in turn, message by message.
func setUpChannels(channels int) func(*field) sender {
	return func(f *field) sender {
		f.serve(rig.Config{})
		receiver := client{Role: channelReceiver, Server: fmt.Sprint("map://", f.source.IPv4), Size: f.message, Count: channels}
		for i := range f.receivers {
			f.receive(i, receiver.command(f.trial)).AwaitLog("ready")
		}
		sender := client{Role: channelSender, Server: "t123://127.0.0.1", Size: f.message, Count: channels}
		return func() *lab.Process { return f.send(sender.command(f.trial)) }
	}
}

// channelOf is the channel of the nth message.
func (c client) channelOf(n int) mcs.ChannelID { return mcs.ChannelID(rig.Channel + n%c.Count) }

func runChannelSender(c client) error {
	stdin, _ := likePubAndSub()
	payload, err := io.ReadAll(stdin)
	if err != nil {
		return err
	}
	ctx := context.Background()
	u, err := mcs.Dial(ctx, c.Server)
	if err != nil {
		return err
	}
	n := 0
	for message := range slices.Chunk(payload, c.Size) {
		if err := u.Send(ctx, c.channelOf(n), message); err != nil {
			return err
		}
		n++
	}
	return u.Close(ctx)
}

// runChannelReceiver prints the payload, and runs until the trial ends it.
func runChannelReceiver(c client) error {
	_, stdout := likePubAndSub()
	node, err := mapnet.NewNode(mapnet.Config{})
	if err != nil {
		return err
	}
	ctx := context.Background()
	u, err := mcs.Dial(ctx, c.Server, mcs.WithTransport(node))
	if err != nil {
		return err
	}
	for n := range c.Count {
		if err := u.Join(ctx, c.channelOf(n)); err != nil {
			return err
		}
	}
	sayReady()
	out := bufio.NewWriterSize(stdout, outputBuffer)
	turns := interleaver{out: out, size: c.Size, waiting: make([]bytes.Buffer, c.Count)}
	for {
		if !u.Ready() {
			if err := out.Flush(); err != nil {
				return err
			}
		}
		events, err := u.ReceiveBatch(ctx)
		if err != nil {
			return err
		}
		for _, event := range events {
			if m, ok := event.(*mcs.Message); ok {
				turns.add(int(m.Channel-rig.Channel), m.Data)
			}
		}
	}
}

// An interleaver prints a message of each channel in turn. The copy is then right
// in whatever order the channels came: this case measures speed, and not that order.
type interleaver struct {
	out     *bufio.Writer
	size    int
	waiting []bytes.Buffer // by channel
	next    int            // the channel whose turn it is
}

func (v *interleaver) add(channel int, message []byte) {
	v.waiting[channel].Write(message)
	for v.waiting[v.next].Len() >= v.size {
		_, _ = v.out.Write(v.waiting[v.next].Next(v.size)) // the next flush reports an error
		v.next = (v.next + 1) % len(v.waiting)
	}
}
