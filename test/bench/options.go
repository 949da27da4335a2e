package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

type options struct {
	cases, contenders []string // empty for all
	rounds            int      // 0 for each case's own
	megabytes         int      // 0 for each case's own
	message           int
	duration          time.Duration
	profile           string
	binary, baseline  string // builds in place of the checkout's and the release
	compare           bool   // only today's program and the release
	write             bool
	arguments         []string
}

func parseOptions(args []string, usage io.Writer) (options, error) {
	o := options{arguments: args}
	var cases []string
	for _, s := range scenarios {
		cases = append(cases, s.name)
	}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	choice := func(name string, into *[]string, known []string) {
		flags.Func(name, "run only this comma-separated `list` of: "+strings.Join(known, ", "), func(list string) error {
			for item := range strings.SplitSeq(list, ",") {
				if !slices.Contains(known, item) {
					return fmt.Errorf("no %q (have %s)", item, strings.Join(known, ", "))
				}
				*into = append(*into, item)
			}
			return nil
		})
	}
	choice("cases", &o.cases, cases)
	choice("contenders", &o.contenders, slices.Sorted(maps.Keys(contenders)))
	flags.Func("rounds", "take the median of `N` rounds (default: each case's own, up to 5)", func(text string) (err error) {
		o.rounds, err = strconv.Atoi(text)
		if err == nil && o.rounds < 1 {
			return errors.New("too few (want 1 or more)")
		}
		return err
	})
	program := func(name string, into *string, usage string) {
		flags.Func(name, usage, func(path string) (err error) {
			*into, err = filepath.Abs(path)
			if err == nil {
				_, err = exec.LookPath(*into)
			}
			return err
		})
	}
	program("binary", &o.binary, "measure this `program` in place of a build of the checkout")
	program("baseline", &o.baseline, "let this `program` stand for the release")
	flags.IntVar(&o.megabytes, "mb", 0, "send `N` megabytes, up to 500 (default: each case's own)")
	flags.IntVar(&o.message, "message", 64<<10, "`bytes` in a bulk message, from 16 to 65536")
	flags.DurationVar(&o.duration, "duration", 3*time.Second, "how long to measure latency, idleness and screens, up to 30s")
	flags.StringVar(&o.profile, "profile", "", "write profiles of the sender's and one receiver's processes into `directory`")
	flags.BoolVar(&o.compare, "compare", false, "run only today's mapgw and the latest release, in the cases that have both")
	dry := flags.Bool("n", false, "leave docs/ alone, as -cases, -contenders, -compare, -binary, -baseline and -profile do too")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	whole := o.cases == nil && o.contenders == nil && !o.compare
	otherBuild := o.profile != "" || o.binary != "" || o.baseline != ""
	o.write = whole && !*dry && !otherBuild
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; -h lists the flags", flags.Arg(0))
	}
	return o, o.check()
}

func (o options) check() error {
	switch {
	case o.binary != "" && o.profile != "":
		return errors.New("-profile needs a build of its own; leave out -binary")
	case o.megabytes < 0 || o.megabytes > 500:
		return fmt.Errorf("-mb: %d is out of range (want 1 to 500)", o.megabytes)
	case o.message < 16 || o.message > 64<<10:
		return fmt.Errorf("-message: %d is out of range (want 16 to 65536)", o.message)
	case o.duration < time.Millisecond || o.duration > 30*time.Second:
		return fmt.Errorf("-duration: %v is out of range (want 1ms to 30s)", o.duration)
	case len(o.scenarios()) == 0:
		return errors.New("none of those contenders takes part in those cases")
	}
	return nil
}

// scenarios returns the chosen cases, each with its chosen contenders only.
func (o options) scenarios() []scenario {
	var chosen []scenario
	for _, s := range scenarios {
		if o.compare {
			s.contenders = s.compared()
		}
		s.contenders = slices.DeleteFunc(slices.Clone(s.contenders), func(c string) bool {
			if o.contenders != nil {
				return !slices.Contains(o.contenders, c)
			}
			return !o.compare && slices.Contains(s.onRequest, c)
		})
		wanted := o.cases == nil || slices.Contains(o.cases, s.name)
		if wanted && len(s.contenders) > 0 {
			chosen = append(chosen, s)
		}
	}
	return chosen
}

// needs reports whether the run includes the contender.
func (o options) needs(contender string) bool {
	return slices.ContainsFunc(o.scenarios(), func(s scenario) bool { return slices.Contains(s.contenders, contender) })
}
