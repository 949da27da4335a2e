package main

import (
	"fmt"

	"github.com/spf13/cobra"

	mapnet "github.com/mapgw/mapgw/map"
)

func newKeygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen",
		Short: "Print a new key",
		Long: `Print a new key, as one line of a key file. Give the same file to every gateway
(security.key_file) and to every command that connects by map:// (--key-file).

A file may hold several keys. The first is used for sending and all are accepted,
so a cluster can change its key by reloading, with no break.`,
		Example: "  (umask 077; mapgw keygen > key)",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), mapnet.GenerateKey())
			return err
		},
	}
}
