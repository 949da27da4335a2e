package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "mapgw",
		Short:         "A T.125 (MCS) gateway that carries unicast terminals' data over IP multicast",
		Version:       versionLine(),
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE:          needCommand,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	for _, cmd := range []*cobra.Command{
		newServeCommand(),
		newCheckCommand(),
		newPubCommand(),
		newSubCommand(),
		newSendCommand(),
		newRecvCommand(),
		newShareCommand(),
		newViewCommand(),
		newRelayCommand(),
		newStatusCommand(),
		newProbeCommand(),
		newGroupCommand(),
		newDrainCommand(),
		newDemoCommand(),
		newDecodeCommand(),
		newKeygenCommand(),
		newDoctorCommand(),
		newVersionCommand(),
		newManCommand(),
	} {
		markFailures(cmd)
		root.AddCommand(cmd)
	}
	return root
}

// needCommand is what a command does that only holds others.
func needCommand(cmd *cobra.Command, _ []string) error {
	var names []string
	for _, c := range cmd.Commands() {
		if !c.Hidden {
			names = append(names, c.Name())
		}
	}
	return usageErrorf("name a command: %s", strings.Join(names, ", "))
}

// A failure is an error of a command that was called correctly. Every other
// error, cobra's own among them, means wrong usage.
type failure struct{ error }

// A usageError is wrong usage that only the command itself can see.
type usageError struct{ error }

// usageErrorf returns an error that ends the program with exit status 2.
func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

func markFailures(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		markFailures(sub)
	}
	run := cmd.RunE
	if run == nil {
		return
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := run(cmd, args)
		if _, usage := errors.AsType[usageError](err); err == nil || usage {
			return err
		}
		return failure{err}
	}
}
