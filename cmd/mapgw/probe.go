package main

import (
	"context"
	"encoding/json"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/admin/probetable"
	"github.com/mapgw/mapgw/internal/appliance/config"
)

const probeTimeout = 15 * time.Second

func newProbeCommand() *cobra.Command {
	var address, domain string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "probe [--json] [--admin ADDR] [--domain NAME]",
		Short: "Test who hears whom by multicast",
		Long: `Has every MAP node of a running gateway's domain send a short train of
datagrams to a temporary group, and prints the loss, round-trip time and usable
size between each pair. It takes about two seconds and leaves running flows
alone. The exit status is 0 if the probe ran, whatever it found.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hostport, err := adminAddress(address)
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), probeTimeout)
			defer cancel()
			result, err := admin.Probe(ctx, hostport, domain)
			if err != nil {
				return err
			}
			if !asJSON {
				return probetable.Write(cmd.OutOrStdout(), result)
			}
			enc := json.NewEncoder(cmd.OutOrStdout())
			enc.SetIndent("", "  ")
			return enc.Encode(result)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON instead of tables")
	cmd.Flags().StringVar(&address, "admin", config.DefaultAdmin, "the gateway's listen.admin `ADDR`")
	cmd.Flags().StringVar(&domain, "domain", "", "the domain's `NAME` (default: the gateway's first)")
	return cmd
}
