package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/doctor"
	"github.com/mapgw/mapgw/internal/appliance/gateway"
)

func newCheckCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "check --config FILE",
		Short: "Validate a configuration and print the effective settings",
		Long: `Validate a configuration and the key files that it names, without touching the
network, and print the effective settings as TOML that reads back the same.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(path)
			if err != nil {
				return err
			}
			warnings, err := gateway.Check(cfg)
			if err != nil {
				return err
			}
			for _, w := range warnings {
				fmt.Fprintf(cmd.ErrOrStderr(), "warning: %v\n", w)
			}
			for _, f := range doctor.Unreadable(path, cfg) {
				fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s: %s; to mend that: %s\n", f.Summary, f.Cause, f.Fix)
			}
			text, err := cfg.TOML()
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(text)
			return err
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "the TOML `FILE` to check")
	return cmd
}

func loadConfig(path string) (*config.Config, error) {
	if path == "" {
		return nil, usageErrorf("name a file with --config")
	}
	return config.Load(path)
}
