// Command bench measures the real mapgw program beside its latest release, udpcast,
// UFTP, NORM, nats-server, Cyclone DDS and raw UDP, on the lab's LAN, and says which
// targets hold. Run it with `make bench`; docs/performance.md gives the method and the flags.
//
// It runs three ways: outside the lab, where it builds what it needs; inside,
// where it measures; and in a host, as one of its own small clients.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func main() {
	status, err := run(os.Args[1:])
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		status = 1
	}
	os.Exit(status)
}

func run(args []string) (status int, err error) {
	if len(args) == 2 && args[0] == clientCommand {
		return 0, runClient(args[1])
	}
	o, err := parseOptions(args, os.Stderr)
	if err != nil {
		return 0, err
	}
	if !lab.Inside() {
		if err := checkInstalled(o); err != nil {
			return 0, err
		}
		// An interrupt ends the children, and leaves this process to remove the files.
		signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGPIPE)
		remove, err := prepare(o)
		defer remove()
		if err != nil {
			return 0, err
		}
	}
	return lab.RunProgram("bench", func(t *testing.T) { measureAll(t, o) }), nil
}

// measureAll fails if a trial does. A missed target is a result, not a failure.
func measureAll(t *testing.T, o options) {
	began := time.Now()
	machine := describeMachine()
	r := results{}
	for _, s := range o.scenarios() {
		s.run(t, o, r)
	}
	fmt.Printf("\n%s\n%s\n%s\n%s\nThe run took %v.\n", figureTable(r), processorTable(r), targetTable(r), ratioTable(r, o), time.Since(began).Round(time.Second))
	if o.write && !t.Failed() {
		rig.Must(t, writeDocs(r, machine, o))
	}
}
