package rig

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

const binaryVariable = "MAPGW_BINARY"

// Main builds the program, runs the tests inside the lab and exits. Call it from TestMain.
func Main(m *testing.M) { os.Exit(Run(m)) }

// Run is [Main] for a TestMain that has more to do; see [lab.Run].
func Run(m *testing.M) int {
	// The build comes before the lab, where no module can be fetched.
	if Binary() == "" {
		dir, err := build()
		defer os.RemoveAll(dir)
		if err != nil {
			fmt.Fprintln(os.Stderr, "build mapgw:", err)
			return 1
		}
	}
	return lab.Run(m)
}

// Binary is the path of the program under test.
func Binary() string { return os.Getenv(binaryVariable) }

// build keeps one binary for each checkout in the user's cache, which go build
// links again only when a source has changed. Test packages take turns at it,
// and each gets a hard link in a directory of its own, which no later build touches.
func build() (private string, err error) {
	root, err := ModuleRoot()
	if err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "mapgw-lab", fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(root))))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", fmt.Errorf("lock %s: %w", dir, err)
	}
	shared := filepath.Join(dir, "mapgw")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", shared, "./cmd/mapgw")
	cmd.Dir = root
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return "", err
	}
	private, err = os.MkdirTemp(dir, "run")
	if err != nil {
		return "", err
	}
	binary := filepath.Join(private, "mapgw")
	return private, errors.Join(os.Link(shared, binary), os.Setenv(binaryVariable, binary))
}

// ModuleRoot is the directory that holds go.mod.
func ModuleRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			return "", errors.New("no go.mod above the working directory; run the tests inside the module")
		}
		dir = filepath.Dir(dir)
	}
}

// noteSources looks at every source file, because go test reuses a result
// until a file changes that the test imported or looked at.
var noteSources = sync.OnceValue(func() error {
	root, err := ModuleRoot()
	if err != nil {
		return err
	}
	return filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case d.Name() == ".git" && d.IsDir():
			err = fs.SkipDir
		case strings.HasSuffix(path, ".go"), d.Name() == "go.mod":
			_, err = os.Stat(path)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // an editor's passing file
		}
		return err
	})
})

// A Program is the path of a build of mapgw. The empty one is [UnderTest].
type Program string

// UnderTest is the program at [Binary].
const UnderTest Program = ""

// Command is the program under test with the given arguments, for a host's Start or Output.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	return UnderTest.Command(t, args...)
}

// Command is the program with the given arguments, for a host's Start or Output.
func (p Program) Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	if p != UnderTest {
		return exec.Command(string(p), args...)
	}
	if Binary() == "" {
		t.Fatal("rig: the program has not been built; call rig.Main from TestMain")
	}
	Must(t, noteSources())
	return exec.Command(Binary(), args...)
}

// WriteFile makes a file that only its owner can read, and returns its path.
func WriteFile(t testing.TB, name, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), name)
	Must(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
