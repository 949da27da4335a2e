package main

import (
	"bufio"
	"errors"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/client"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/threads"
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
		Use:   "pub --channel N [--size BYTES] [--uniform] [--unreliable] [--priority P] [--reconnect]",
		Short: "Send standard input to a channel",
		Long: `Send standard input to a channel: a message per line, or per BYTES with --size.
The exit status is 0 only when nothing can still be lost by the exit. With
--reconnect, or several gateways, it goes on after a break, and fails at the end
if the break may have cost a message.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.registerStream(cmd)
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
	dialer, err := f.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()
	threads.UseOne()
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	err = client.Publish(ctx, dialer, cmd.InOrStdin(), split, opts)
	if err != nil && ctx.Err() != nil {
		return errors.New("interrupted before all input was delivered")
	}
	return err
}

func (f *pubFlags) sendOptions() ([]mcs.SendOption, error) {
	priority, err := parsePriorityFlag(f.priority)
	if err != nil {
		return nil, err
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
		return client.SplitLines, nil
	}
	size, err := config.ParseSize(f.size)
	if err != nil {
		return nil, usageErrorf("--size: %w", err)
	}
	if size < 1 || size > int64(f.maxMessage) {
		return nil, usageErrorf("--size: %d is out of range (want 1 to %d, or raise --max-message)", size, f.maxMessage)
	}
	return client.SplitEvery(int(size)), nil
}
