package labtest

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/mapgw/mapgw/internal/lab"
)

const (
	binaryVariable = "MAPGW_BINARY"
	moduleRoot     = "../../.."
)

func TestMain(m *testing.M) { os.Exit(buildAndRun(m)) }

// buildAndRun builds before entering the lab, where no module can be fetched.
func buildAndRun(m *testing.M) int {
	if os.Getenv(binaryVariable) != "" {
		return lab.Run(m)
	}
	dir, err := os.MkdirTemp("", "mapgw-labtest")
	if err == nil {
		defer os.RemoveAll(dir)
		err = build(filepath.Join(dir, "mapgw"))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "build mapgw:", err)
		return 1
	}
	return lab.Run(m)
}

func build(binary string) error {
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "./cmd/mapgw")
	cmd.Dir, cmd.Stderr = moduleRoot, os.Stderr
	if err := cmd.Run(); err != nil {
		return err
	}
	return os.Setenv(binaryVariable, binary)
}

// noteSources looks at every source file, because go test reuses a result
// until a file changes that the test imported or looked at.
var noteSources = sync.OnceValue(func() error {
	return filepath.WalkDir(moduleRoot, func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case d.Name() == ".git" && d.IsDir():
			err = fs.SkipDir
		case strings.HasSuffix(path, ".go"), d.Name() == "go.mod":
			_, err = os.Stat(path)
		}
		return err
	})
})

func mapgw(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	must(t, noteSources())
	return exec.Command(os.Getenv(binaryVariable), args...)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
