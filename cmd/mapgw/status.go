package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
)

const statusTimeout = 10 * time.Second

func newStatusCommand() *cobra.Command {
	var address string
	var asJSON, all bool
	cmd := &cobra.Command{
		Use:   "status [--json] [--all] [--admin ADDR]",
		Short: "Show a running gateway",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hostport, err := adminAddress(address)
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), statusTimeout)
			defer cancel()
			s, err := admin.Fetch(ctx, hostport)
			if err != nil {
				return err
			}
			if asJSON {
				return admin.WriteJSON(cmd.OutOrStdout(), s)
			}
			return admin.WriteTables(cmd.OutOrStdout(), s, time.Now(), all)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON instead of tables")
	cmd.Flags().BoolVar(&all, "all", false, "show every row of long tables")
	cmd.Flags().StringVar(&address, "admin", config.DefaultAdmin, "the gateway's listen.admin `ADDR`")
	return cmd
}
