package main

import (
	"cmp"
	"context"
	"net"
	"strconv"
	"strings"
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

// adminAddress takes the address as listen.admin or a browser has it, or a lone host.
func adminAddress(s string) (string, error) {
	defaultHost, defaultPort, _ := net.SplitHostPort(config.DefaultAdmin)
	hostport := strings.TrimSuffix(strings.TrimPrefix(s, "http://"), "/")
	if !strings.Contains(hostport, ":") || strings.HasSuffix(hostport, "]") {
		hostport += ":" + defaultPort
	}
	host, port, err := net.SplitHostPort(hostport)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || strings.Contains(host, "/") {
		return "", usageErrorf("--admin: %q is not HOST:PORT, such as %s", s, config.DefaultAdmin)
	}
	return net.JoinHostPort(cmp.Or(host, defaultHost), port), nil
}
