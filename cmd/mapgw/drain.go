package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
)

func newDrainCommand() *cobra.Command {
	var address string
	var undo bool
	cmd := &cobra.Command{
		Use:   "drain [--undo] [--admin ADDR]",
		Short: "Make a gateway a leaf, so that no other depends on it",
		Long: `Have a gateway of a cluster hand the gateways below it, and the top's role, to
others, in every domain. No data is lost, and its own terminals stay. It remains
a leaf until it restarts, or until --undo.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hostport, err := adminAddress(address)
			if err != nil {
				return err
			}
			action := admin.DrainBegin
			outcome := "drained: no other gateway depends on this one"
			if undo {
				action = admin.DrainUndo
				outcome = "not drained: other gateways may go below this one"
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), admin.DrainTimeout+statusTimeout)
			defer cancel()
			if err := admin.Drain(ctx, hostport, action); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), outcome)
			return err
		},
	}
	cmd.Flags().BoolVar(&undo, "undo", false, "let the gateway have others below it, and be the top, again")
	cmd.Flags().StringVar(&address, "admin", config.DefaultAdmin, "the gateway's listen.admin `ADDR`")
	return cmd
}
