package main

import (
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"mapgw": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Deadline:            time.Now().Add(3 * time.Minute),
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0") // or each command takes a second to exit
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"await":  scriptAwait,
			"exits":  scriptExits,
			"expand": scriptExpand,
		},
	})
}

// await FILE PATTERN waits for a file to match, and sets a variable for each named group.
func scriptAwait(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[1])
	deadline := time.Now().Add(time.Minute)
	for {
		text, _ := os.ReadFile(ts.MkAbs(args[0])) // it may not exist yet
		if match := pattern.FindSubmatch(text); match != nil {
			for i, name := range pattern.SubexpNames() {
				if name != "" {
					ts.Setenv(name, string(match[i]))
				}
			}
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("%s never matched; it holds:\n%s", args[0], text)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// exits N COMMAND... runs a command that must fail with exactly that status.
func scriptExits(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec(args[1], args[2:]...); err == nil || err.Error() != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// expand FILE replaces the variables in a file.
func scriptExpand(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(os.Expand(ts.ReadFile(args[0]), ts.Getenv)), 0o600))
}
