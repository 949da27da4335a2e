package main

import (
	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/demo"
)

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Show a stream move onto multicast and survive a failed path and a lost gateway",
		Long: `Run six gateways and their terminals in this process, on loopback. A stream
moves onto multicast, one receiver's path fails and heals, the top gateway is
killed, and every copy is verified. It needs no privileges and ends by itself.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			return demo.Run(ctx, cmd.OutOrStdout())
		},
	}
}
