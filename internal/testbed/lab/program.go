package lab

import (
	"fmt"
	"os"
	"testing"
)

// RunProgram is [Run] for a program that is not a test binary. Inside the lab
// it runs f as its only test and exits; outside it returns the exit status.
// The program parses its own flags first, with a flag set of its own.
func RunProgram(name string, f func(*testing.T)) int {
	if !Inside() {
		return runAgain()
	}
	if err := raiseLoopback(); err != nil {
		fmt.Fprintln(os.Stderr, forbidden(err, os.ReadFile))
		return 1
	}
	os.Args = os.Args[:1] // package testing would refuse the program's flags
	all := func(_, _ string) (bool, error) { return true, nil }
	testing.Main(all, []testing.InternalTest{{Name: name, F: f}}, nil, nil)
	return 0
}
