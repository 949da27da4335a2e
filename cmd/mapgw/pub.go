package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/config"
	"github.com/mapgw/mapgw/mcs"
)

type pubFlags struct {
	terminalFlags
	size, priority      string
	uniform, unreliable bool
}

func newPubCommand() *cobra.Command {
	var f pubFlags
	cmd := &cobra.Command{
		Use:   "pub --channel N [--size BYTES] [--uniform] [--unreliable] [--priority P]",
		Short: "Send standard input to a channel",
		Long: `Send standard input to a channel: a message per line, or per BYTES with --size.
The exit status is 0 only when nothing can still be lost by the exit.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.register(cmd)
	cmd.Flags().StringVar(&f.size, "size", "", "send a message per `BYTES` of input, such as 1400 or 64KiB")
	cmd.Flags().StringVar(&f.priority, "priority", "high", "send at priority `P`: top, high, medium, low, or 0 to 3")
	cmd.Flags().BoolVar(&f.uniform, "uniform", false, "send by way of the top provider, so that all receivers see one order")
	cmd.Flags().BoolVar(&f.unreliable, "unreliable", false, "let the network drop messages")
	return cmd
}

func (f *pubFlags) run(cmd *cobra.Command) error {
	split, err := f.splitter(cmd.Flags().Changed("size"))
	if err != nil {
		return err
	}
	opts, err := f.sendOptions()
	if err != nil {
		return err
	}
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	t, err := f.dial(ctx)
	if err != nil {
		return err
	}

	// A read of standard input cannot be interrupted, so it is left to end with the process.
	sent, lost := make(chan error, 1), make(chan error, 1)
	go func() { sent <- publish(ctx, t, cmd.InOrStdin(), split, opts) }()
	go func() { lost <- discardEvents(ctx, t) }()
	select {
	case err = <-sent:
	case err = <-lost:
	}
	if err == nil {
		err = t.close(ctx)
	} else {
		t.leave() // what was sent before the fault still goes out
	}
	if err != nil && ctx.Err() != nil {
		return errors.New("interrupted before all input was delivered")
	}
	return err
}

func (f *pubFlags) sendOptions() ([]mcs.SendOption, error) {
	priority, err := mcs.ParsePriority(strings.ToLower(f.priority))
	if n, numErr := strconv.ParseUint(f.priority, 10, 8); numErr == nil && mcs.Priority(n) <= mcs.Low {
		priority = mcs.Priority(n)
	} else if err != nil {
		return nil, usageErrorf("--priority: %w; 0 to 3 mean the same", err)
	}
	opts := []mcs.SendOption{priority}
	if f.uniform {
		opts = append(opts, mcs.Uniform)
	}
	if f.unreliable {
		opts = append(opts, mcs.Unreliable)
	}
	return opts, nil
}

func (f *pubFlags) splitter(sized bool) (bufio.SplitFunc, error) {
	if !sized {
		return splitLines, nil
	}
	size, err := config.ParseSize(f.size)
	if err != nil {
		return nil, usageErrorf("--size: %w", err)
	}
	if size < 1 || size > maxMessageSize {
		return nil, usageErrorf("--size: %d is out of range (want 1 to %d)", size, maxMessageSize)
	}
	return func(data []byte, atEOF bool) (int, []byte, error) {
		n := min(len(data), int(size))
		if n == 0 || n < int(size) && !atEOF {
			return 0, nil, nil
		}
		return n, data[:n], nil
	}, nil
}

// splitLines keeps a carriage return, unlike bufio.ScanLines: sub then prints
// exactly what pub read.
func splitLines(data []byte, atEOF bool) (int, []byte, error) {
	if i := bytes.IndexByte(data, '\n'); i >= 0 {
		return i + 1, data[:i], nil
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

func publish(ctx context.Context, t *terminal, in io.Reader, split bufio.SplitFunc, opts []mcs.SendOption) error {
	messages := bufio.NewScanner(in)
	messages.Buffer(make([]byte, 256<<10), maxMessageSize+len("\n"))
	messages.Split(split)
	n := 1
	for ; messages.Scan(); n++ {
		if err := t.Send(ctx, t.channel, messages.Bytes(), opts...); err != nil {
			return fmt.Errorf("send message %d: %w", n, err)
		}
	}
	switch err := messages.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than a message may be (%d octets); use --size for input that is not lines", n, maxMessageSize)
	case err != nil:
		return fmt.Errorf("read standard input: %w", err)
	}
	return nil
}

// discardEvents keeps a sender from holding the domain up with notices that it
// never reads, and returns the cause once its attachment ends.
func discardEvents(ctx context.Context, t *terminal) error {
	for {
		_, err := t.Receive(ctx)
		if _, passing := errors.AsType[*mcs.MessageTooLargeError](err); err != nil && !passing {
			return fmt.Errorf("connection lost: %w", err)
		}
	}
}
