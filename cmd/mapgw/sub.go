package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/transport/rawio"
	"github.com/mapgw/mapgw/mcs"
)

const (
	// outputGrace is how long an interrupted sub waits for its reader.
	outputGrace = 2 * time.Second
	// outputBuffer is less than 64 KiB, so that a message of that size passes it by.
	outputBuffer = 60 << 10
)

type subFlags struct {
	reconnectFlags
	count int
	raw   bool

	printed int // messages, over all connections
}

func newSubCommand() *cobra.Command {
	var f subFlags
	cmd := &cobra.Command{
		Use:   "sub --channel N [--count N] [--raw] [--reconnect]",
		Short: "Print a channel's messages",
		Long: `Print a channel's messages, one per line. A line on standard error says when
it is receiving. If the connection is lost, it prints all that arrived and fails,
or with --reconnect says that there was a break, and joins again.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.register(cmd)
	cmd.Flags().IntVar(&f.count, "count", 0, "exit after `N` messages (default: run until interrupted)")
	cmd.Flags().BoolVar(&f.raw, "raw", false, "print the bare bytes, with no newline after each message")
	return cmd
}

func (f *subFlags) run(cmd *cobra.Command) error {
	if f.count < 0 {
		return usageErrorf("--count: %d is negative", f.count)
	}
	useOneThread()
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	t, err := f.attach(ctx, true)
	for err == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "joined channel %d as user %d\n", t.channel, t.ID())
		err = f.follow(ctx, t, cmd.OutOrStdout())
		t.leave()
		if _, lost := errors.AsType[lostError](err); !lost || !f.reconnect {
			return err
		}
		t, err = f.reattach(ctx, true, err, "what is sent until it is mended will be missing")
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// A lostError ends a connection, and nothing else.
type lostError struct{ error }

// follow prints the messages of one connection.
func (f *subFlags) follow(ctx context.Context, t *terminal, w io.Writer) error {
	// A write to a full pipe cannot be interrupted, and must not outlast a signal.
	printed := make(chan error, 1)
	go func() { printed <- f.print(ctx, t, w) }()
	select {
	case err := <-printed:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-printed:
		return err
	case <-time.After(outputGrace):
		return errors.New("interrupted with output that its reader has not taken")
	}
}

func (f *subFlags) print(ctx context.Context, t *terminal, w io.Writer) error {
	out := bufio.NewWriterSize(rawio.Output(w), outputBuffer)
	err := f.receive(ctx, t, out)
	if flushErr := out.Flush(); flushErr != nil {
		return flushErr
	}
	return err
}

func (f *subFlags) receive(ctx context.Context, t *terminal, out *bufio.Writer) error {
	for !f.counted() && ctx.Err() == nil {
		if out.Buffered() > 0 && !t.Ready() {
			if err := out.Flush(); err != nil {
				return err
			}
		}
		events, err := t.ReceiveBatch(ctx)
		if _, tooLarge := errors.AsType[*mcs.MessageTooLargeError](err); tooLarge {
			return fmt.Errorf("%w; see --max-message", err) // to go on would leave a gap in the output
		}
		if err != nil && ctx.Err() == nil {
			return lostError{fmt.Errorf("connection lost after %d messages: %w", f.printed, err)}
		}
		if err := f.printEvents(t.channel, events, out); err != nil {
			return err
		}
	}
	return nil
}

func (f *subFlags) counted() bool { return f.count > 0 && f.printed >= f.count }

func (f *subFlags) printEvents(channel mcs.ChannelID, events []mcs.Event, out *bufio.Writer) error {
	for _, event := range events {
		switch event := event.(type) {
		case *mcs.Message:
			if event.Channel != channel {
				continue
			}
			f.printed++
			_, err := out.Write(event.Data)
			if err == nil && !f.raw {
				err = out.WriteByte('\n')
			}
			if err != nil || f.counted() {
				return err
			}
		case *mcs.Expelled:
			if event.Channel == channel {
				return fmt.Errorf("channel %d ended after %d messages: %w", channel, f.printed, event.Reason)
			}
		}
	}
	return nil
}
