// Command mapgw is a gateway between unicast T.125 terminals and IP multicast,
// and the tools to use and inspect one.
package main

import (
	"errors"
	"fmt"
	"os"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	cmd, err := newRootCommand().ExecuteC()
	if err == nil {
		return
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", cmd.CommandPath(), err)
	if _, failed := errors.AsType[failure](err); failed {
		os.Exit(exitFailure)
	}
	fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
	os.Exit(exitUsage)
}
