package host

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/appliance/doctor"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/netcfg"
)

// beforeLab builds into a directory while modules can still be fetched.
var beforeLab = func(string) error { return nil }

func TestMain(m *testing.M) { os.Exit(run(m)) }

func run(m *testing.M) int {
	if !lab.Inside() {
		dir, err := os.MkdirTemp("", "mapgw-hosttest")
		if err == nil {
			defer os.RemoveAll(dir)
			err = beforeLab(dir)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
	}
	// These tests mostly wait for timers, so more of them fit than there are cores.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	return rig.Run(m)
}

// hostTable gives each gateway its own state file, since hosts share their files.
func hostTable(t *testing.T, lines string) (table, stateFile string) {
	stateFile = filepath.Join(t.TempDir(), "host.json")
	return fmt.Sprintf("[host]\nstate_file = %q\n%s", stateFile, lines), stateFile
}

func uplinkTo(g *rig.Gateway) string { return "map://" + g.IPv4.String() }

// awaitHealth waits for /healthz to give a complaint, or with none, to be content.
func awaitHealth(t *testing.T, g *rig.Gateway, complaint string) {
	t.Helper()
	want := http.StatusServiceUnavailable
	if complaint == "" {
		want = http.StatusOK
	}
	lab.Eventually(t, fmt.Sprintf("/healthz of %s gives %d %s", g.Name, want, complaint), func() bool {
		code, body, err := g.Get("/healthz")
		return err == nil && code == want && strings.Contains(string(body), complaint)
	})
}

// examine runs doctor beside a gateway, and checks its exit status against its report.
func examine(t *testing.T, g *rig.Gateway, flags ...string) doctor.Report {
	t.Helper()
	out, err := g.Run(append([]string{"doctor", "--json", "--config", g.ConfigFile}, flags...)...)
	status := 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	}
	var r doctor.Report
	if json.Unmarshal(out, &r) != nil || status != min(r.Faults, 1) {
		t.Fatalf("doctor gave %v:\n%s", err, out)
	}
	return r
}

// worst returns the most severe finding of a check.
func worst(r doctor.Report, check string) (found netcfg.Finding) {
	rank := map[netcfg.Severity]int{netcfg.OK: 1, netcfg.Warning: 2, netcfg.Fault: 3}
	for _, f := range r.Findings {
		if f.Check == check && rank[f.Severity] > rank[found.Severity] {
			found = f
		}
	}
	return found
}

// streamTo runs the main job from one gateway's host until the others have it by multicast.
func streamTo(site *rig.Site, sender int) *rig.Stream {
	s := site.Stream(sender, rig.Bulk)
	s.WarmUp(site.Except(sender)...)
	return s
}

// expectMulticast checks that what is sent from now on arrives, and crosses the LAN once.
func expectMulticast(s *rig.Stream, receivers ...*rig.Gateway) {
	s.Trickle()
	s.Advance(500) // enough for a dead path to have been noticed
	s.AwaitPath(rig.Multicast, receivers...)
	s.ExpectCost(2*rig.MiB, 1)
}
