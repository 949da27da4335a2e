package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// manOverview is Markdown for the main page, which no single command could give.
const manOverview = `

Results go to standard output and all else to standard error.

# EXIT STATUS
0 for success, 1 for failure, 2 for wrong usage.

# FILES
**/etc/mapgw/mapgw.toml** is the configuration of mapgw.service.

**/usr/share/doc/mapgw/** holds the operator's guide, operations.md, and the reference for the configuration.`

func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man DIR",
		Short:  "Write a man page for each command into a directory",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			root := cmd.Root()
			if root.Long == "" {
				root.Long = root.Short + "."
			}
			root.Long += manOverview
			root.DisableAutoGenTag = true
			// The installation has the completions in place already.
			if completion, _, err := root.Find([]string{"completion"}); err == nil && completion != root {
				root.RemoveCommand(completion)
			}
			return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "mapgw " + buildVersion(), Manual: "mapgw manual"}, args[0])
		},
	}
}
