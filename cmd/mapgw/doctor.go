package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/doctor"
)

func newDoctorCommand() *cobra.Command {
	var o doctor.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor [--config FILE] [--admin ADDR] [--listen TIME] [--json]",
		Short: "Check this host's settings, and say how to mend them",
		Long: `Check this host for what keeps multicast from working: the interface, routes,
sysctls, MTU, firewall, key file and ports. If a gateway is running, also check
its buffers and the flows that fell back to unicast. Each finding comes with its
cause and a command that mends it. Nothing is changed.

Run it as root to have the firewall read. The exit status is 1 if there is a
fault, and 0 if there are only warnings.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if o.Listen < 0 {
				return usageErrorf("--listen: %v is negative", o.Listen)
			}
			if o.Admin != "" {
				o.Admin, err = adminAddress(o.Admin)
				if err != nil {
					return err
				}
			}
			if _, err := os.Stat(doctor.ServiceConfig); err == nil && o.File == "" {
				o.File = doctor.ServiceConfig
			}
			report := doctor.Examine(cmd.Context(), o)
			write := report.WriteText
			if asJSON {
				write = report.WriteJSON
			}
			if err := write(cmd.OutOrStdout()); err != nil {
				return err
			}
			return report.Err()
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.File, "config", "", "the gateway's TOML `FILE` (default "+doctor.ServiceConfig+", if it exists)")
	flags.StringVar(&o.Admin, "admin", "", "the `ADDR` of a gateway that must answer (default: the file's listen.admin)")
	flags.DurationVar(&o.Listen, "listen", 0, "wait this `TIME` for an IGMP or MLD query; 130s is enough on most LANs")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
