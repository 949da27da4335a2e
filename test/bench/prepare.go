package main

import (
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/testbed/release"
)

// These pass the run's two directories into the lab. Data is on tmpfs, so that
// no disk is measured; programs are not, because it may forbid execution.
const (
	programsVariable = "MAPGW_BENCH_PROGRAMS"
	dataVariable     = "MAPGW_BENCH_DATA"
)

//go:embed embedded
var embedded embed.FS

func builtPath(name string) string { return filepath.Join(os.Getenv(programsVariable), name) }
func dataPath(name string) string  { return filepath.Join(os.Getenv(dataVariable), name) }

func checkInstalled(o options) error {
	// Debian puts some of the peers where only root looks.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"); err != nil {
		return err
	}
	var names, packages []string
	for _, name := range slices.Sorted(maps.Keys(contenders)) {
		if c := contenders[name]; o.needs(name) && slices.ContainsFunc(c.files, missing) {
			names = append(names, name)
			packages = append(packages, c.packages...)
		}
	}
	if names == nil {
		return nil
	}
	return fmt.Errorf("not installed: %s; run `apt-get install %s`, or choose others with -contenders",
		strings.Join(names, ", "), strings.Join(slices.Compact(packages), " "))
}

func missing(file string) bool {
	_, err := exec.LookPath(file)
	if filepath.IsAbs(file) {
		_, err = os.Stat(file)
	}
	return err != nil
}

// prepare builds before the lab, where no module can be fetched.
func prepare(o options) (remove func(), err error) {
	programs, err1 := os.MkdirTemp("", "mapgw-bench")
	data, err2 := os.MkdirTemp("/dev/shm", "mapgw-bench")
	remove = func() {
		if err := errors.Join(os.RemoveAll(programs), os.RemoveAll(data)); err != nil {
			fmt.Fprintln(os.Stderr, "bench:", err)
		}
	}
	if err := errors.Join(err1, err2, os.Setenv(programsVariable, programs), os.Setenv(dataVariable, data)); err != nil {
		return remove, err
	}
	root, err := rig.ModuleRoot()
	if err != nil {
		return remove, err
	}
	if err := os.CopyFS(programs, embedded); err != nil {
		return remove, err
	}
	if o.baseline == "" && slices.ContainsFunc(slices.Collect(maps.Values(releaseOf)), o.needs) {
		if err := release.Latest().Build(root); err != nil {
			return remove, err
		}
	}
	return remove, build(o, root)
}

func build(o options, root string) error {
	var builds [][]string
	switch {
	case o.binary != "":
		if err := os.Setenv("MAPGW_BINARY", o.binary); err != nil {
			return err
		}
	case rig.Binary() != "" && o.profile != "":
		return errors.New("-profile needs a build of its own; unset MAPGW_BINARY")
	case rig.Binary() == "":
		flags, err := profileFlags(o, root)
		if err := errors.Join(err, os.Setenv("MAPGW_BINARY", builtPath("mapgw"))); err != nil {
			return err
		}
		builds = append(builds, slices.Concat([]string{"go", "build", "-buildvcs=false", "-o", rig.Binary()}, flags, []string{"./cmd/mapgw"}))
	}
	if o.needs(norm) {
		builds = append(builds, []string{"g++", "-O2", "-o", builtPath("norm"), builtPath("embedded/norm.cc"), "-lnorm", "-pthread"})
	}
	if slices.ContainsFunc(o.scenarios(), func(s scenario) bool { return s.name == caseGateways }) {
		builds = append(builds, []string{"go", "test", "-c", "-o", builtPath("island.test"), "./map/internal/island"})
	}
	for _, args := range builds {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = root
		fmt.Fprintln(os.Stderr, strings.Join(args, " "))
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", cmd, err, out)
		}
	}
	return nil
}

// profileFlags lay a main function of the benchmark's over the command's, so that the shipped
// program carries no profiler.
func profileFlags(o options, root string) ([]string, error) {
	if o.profile == "" {
		return nil, nil
	}
	shipped := filepath.Join(root, "cmd/mapgw/main.go")
	source, err := os.ReadFile(shipped)
	if err != nil {
		return nil, err
	}
	renamed := strings.Replace(string(source), "func main()", "func shippedMain()", 1)
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {
		shipped: builtPath("main.go.txt"),
		filepath.Join(root, "cmd/mapgw/bench_profile.go"): builtPath("embedded/profile.go.txt"),
	}})
	file := builtPath("overlay.json")
	return []string{"-overlay", file}, errors.Join(err, os.WriteFile(builtPath("main.go.txt"), []byte(renamed), 0o600),
		os.WriteFile(file, overlay, 0o600), os.MkdirAll(o.profile, 0o750))
}
