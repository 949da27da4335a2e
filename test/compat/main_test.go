//go:build compat

package compat

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/testbed/release"
)

func TestMain(m *testing.M) {
	if err := prepare(); err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(1)
	}
	rig.Main(m)
}

func prepare() error {
	root, err := rig.ModuleRoot()
	if err != nil {
		return err
	}
	today.source = root
	if lab.Inside() {
		// The tests in the lab mostly wait for timers, so more of them fit than there are cores.
		return flag.Set("test.parallel", "4")
	}
	for _, r := range release.All {
		if err := r.Build(root); err != nil {
			return err
		}
	}
	return nil
}

// A version is a release, or the working tree.
type version struct {
	rig.Program
	name   string
	source string // the directory of its go.mod
}

var today = version{Program: rig.UnderTest, name: "today"}

// eachRelease runs a test once for each release.
func eachRelease(t *testing.T, test func(t *testing.T, old version)) {
	t.Parallel()
	for _, r := range release.All {
		t.Run(r.String(), func(t *testing.T) {
			t.Parallel()
			test(t, version{Program: rig.Program(r.Binary()), name: r.String(), source: r.Source()})
		})
	}
}

// bothWays runs a test twice for each release, which changes places with the working tree.
func bothWays(t *testing.T, role string, test func(t *testing.T, first, second version)) {
	eachRelease(t, func(t *testing.T, old version) {
		t.Run("the release "+role, func(t *testing.T) {
			t.Parallel()
			test(t, old, today)
		})
		t.Run("today's "+role, func(t *testing.T) {
			t.Parallel()
			test(t, today, old)
		})
	})
}

// facts are statements about a version, such as "mapgw pub --size: string", on which
// a user may rely. A later version may add to them.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// missingFrom lists the facts that a later version lacks.
func (f facts) missingFrom(later facts) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f)), func(fact string) bool { return later[fact] })
}

func expectKept(t *testing.T, released, current facts) {
	t.Helper()
	if len(released) == 0 {
		t.Fatal("found nothing in the release to compare")
	}
	for _, fact := range released.missingFrom(current) {
		t.Errorf("no longer true: %s", fact)
	}
	t.Logf("compared %d facts of the release", len(released))
}
