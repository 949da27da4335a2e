package main

import (
	"context"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/mcs"
)

func newGroupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "group",
		Short: "Remove, disable or enable a channel's multicast group",
		Long: `Act on a channel's multicast groups, at the gateway that allocated them: the top
of their island. No reliable data is lost; it goes by unicast meanwhile.`,
		Args: cobra.NoArgs,
		RunE: needCommand,
	}
	cmd.AddCommand(
		newGroupAction(admin.GroupRemove, "Release a channel's groups; later traffic gets new ones"),
		newGroupAction(admin.GroupDisable, "Keep a channel on unicast until it is enabled or falls idle"),
		newGroupAction(admin.GroupEnable, "Let a disabled channel return to multicast"),
	)
	return cmd
}

func newGroupAction(action admin.GroupAction, short string) *cobra.Command {
	var address, domain string
	var channel int
	cmd := &cobra.Command{
		Use:   string(action) + " --channel N [--domain NAME] [--admin ADDR]",
		Short: short,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if channel < 1 || channel > math.MaxUint16 {
				return usageErrorf("--channel needs a number from 1 to 65535")
			}
			hostport, err := adminAddress(address)
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), statusTimeout)
			defer cancel()
			if err := admin.ChangeGroup(ctx, hostport, domain, mcs.ChannelID(channel), action); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "channel %d: group %sd\n", channel, action)
			return err
		},
	}
	cmd.Flags().IntVar(&channel, "channel", 0, "act on the groups of channel `N`")
	cmd.Flags().StringVar(&domain, "domain", "", "the domain's `NAME` (default: the gateway's first)")
	cmd.Flags().StringVar(&address, "admin", config.DefaultAdmin, "the gateway's listen.admin `ADDR`")
	return cmd
}
