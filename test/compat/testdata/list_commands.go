package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// This file is laid over cmd/mapgw. The program then lists its commands and flags
// and exits. Its help would not do: that omits what is hidden, and most flags' types.
func init() {
	root := newRootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	listForCompat(root, root.Name())
	os.Exit(0)
}

func listForCompat(cmd *cobra.Command, path string) {
	fmt.Println(path)
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	list := func(f *pflag.Flag) {
		fmt.Printf("%s --%s has the type %s\n", path, f.Name, f.Value.Type())
		if f.Shorthand != "" {
			fmt.Printf("%s -%s is --%s\n", path, f.Shorthand, f.Name)
		}
	}
	cmd.LocalFlags().VisitAll(list)
	cmd.InheritedFlags().VisitAll(list)
	for _, sub := range cmd.Commands() {
		listForCompat(sub, path+" "+sub.Name())
		for _, alias := range sub.Aliases {
			listForCompat(sub, path+" "+alias)
		}
	}
}
