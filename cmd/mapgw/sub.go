package main

import (
	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/client"
	"github.com/mapgw/mapgw/internal/appliance/threads"
)

type subFlags struct {
	terminalFlags
	count int
	raw   bool
}

func newSubCommand() *cobra.Command {
	var f subFlags
	cmd := &cobra.Command{
		Use:   "sub --channel N [--count N] [--raw] [--reconnect]",
		Short: "Print a channel's messages",
		Long: `Print a channel's messages, one per line. A line on standard error says when
it is receiving. If the connection is lost, it prints all that arrived and fails.
With --reconnect, or several gateways, it reports the break and joins again.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.registerStream(cmd)
	cmd.Flags().IntVar(&f.count, "count", 0, "exit after `N` messages (default: run until interrupted)")
	cmd.Flags().BoolVar(&f.raw, "raw", false, "print the bare bytes, with no newline after each message")
	return cmd
}

func (f *subFlags) run(cmd *cobra.Command) error {
	if f.count < 0 {
		return usageErrorf("--count: %d is negative", f.count)
	}
	dialer, err := f.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()
	threads.UseOne()
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	s := client.Subscriber{Dialer: dialer, Count: f.count, Raw: f.raw, Out: cmd.OutOrStdout(), Log: cmd.ErrOrStderr()}
	return s.Run(ctx)
}
