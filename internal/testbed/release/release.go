// Package release builds the released versions of mapgw from git history, so that
// tests and the benchmark can run them beside the working tree's.
package release

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A Release is the full hash of a released commit.
type Release string

// All lists the releases, oldest first. A new one needs its line here and nothing else.
var All = []Release{
	"3e5d5e288f39953fbeab0f9be6cf617ac54e261f",
}

// Latest is the newest release.
func Latest() Release { return All[len(All)-1] }

// String is the short hash.
func (r Release) String() string { return fmt.Sprintf("%.7s", string(r)) }

// Source is the directory in which [Release.Build] puts the release's files.
// Every checkout shares it, so nothing may write there.
func (r Release) Source() string { return filepath.Join(r.dir(), "source") }

// Binary is where [Release.Build] puts the release's program.
func (r Release) Binary() string { return filepath.Join(r.dir(), "mapgw") }

func (r Release) dir() string {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	return filepath.Join(cache, "mapgw-lab", "release-"+string(r))
}

// Build makes the release's source and program from the history of a repository.
// It may fetch modules, so call it outside the lab.
//
// The source is kept, since a hash names one tree for good. Whether the program is
// up to date is left to go build, which knows of the toolchain and its settings.
func (r Release) Build(repository string) error {
	if err := r.find(repository); err != nil {
		return err
	}
	if err := r.extract(repository); err != nil {
		return fmt.Errorf("extract release %s: %w", r, err)
	}
	if err := r.compile(); err != nil {
		return fmt.Errorf("build release %s: %w", r, err)
	}
	return nil
}

func (r Release) find(repository string) error {
	shallow, err := run(repository, nil, "git", "rev-parse", "--is-shallow-repository")
	if err != nil {
		return fmt.Errorf("release %s is built from git history, so this needs git and a clone: %w", r, err)
	}
	_, err = run(repository, nil, "git", "cat-file", "-e", string(r)+"^{commit}")
	switch {
	case err == nil:
		return nil
	case strings.TrimSpace(string(shallow)) == "true":
		return fmt.Errorf("release %s is not in this shallow clone; run `git fetch --unshallow`", r)
	default:
		return fmt.Errorf("release %s is not in the history of %s: %w", r, repository, err)
	}
}

// extract gives the source its name only once it is whole.
func (r Release) extract(repository string) error {
	if exists(r.Source()) {
		return nil
	}
	archive, err := run(repository, nil, "git", "archive", "--format=tar", string(r))
	if err != nil {
		return err
	}
	if err := os.MkdirAll(r.dir(), 0o700); err != nil {
		return err
	}
	partial, err := os.MkdirTemp(r.dir(), "partial")
	if err != nil {
		return err
	}
	defer os.RemoveAll(partial)
	if _, err := run(partial, archive, "tar", "-x", "--no-same-owner", "-f", "-"); err != nil {
		return err
	}
	err = os.Rename(partial, r.Source())
	if exists(r.Source()) {
		return nil // another run may have been first, with the same files
	}
	return err
}

// compile builds over a second name of the program, which go build leaves as it is
// or replaces. A run beside this one thus never finds the program missing or half written.
func (r Release) compile() error {
	private, err := os.MkdirTemp(r.dir(), "partial")
	if err != nil {
		return err
	}
	defer os.RemoveAll(private)
	program := filepath.Join(private, "mapgw")
	if err := os.Link(r.Binary(), program); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if _, err := run(r.Source(), nil, "go", "build", "-buildvcs=false", "-o", program, "./cmd/mapgw"); err != nil {
		return err
	}
	return os.Rename(program, r.Binary())
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// run returns a command's standard output. An error includes its standard error.
func run(dir string, input []byte, name string, args ...string) ([]byte, error) {
	var complaint strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "GOWORK=off")
	cmd.Stdin = bytes.NewReader(input)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd, err, strings.TrimSpace(complaint.String()))
	}
	return out, nil
}
