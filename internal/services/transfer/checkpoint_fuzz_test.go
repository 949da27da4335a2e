package transfer

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// FuzzCheckpoint checks that a checkpoint vouches for nothing outside the data on disk.
func FuzzCheckpoint(f *testing.F) {
	e := &entry{kind: kindFile, path: "file", size: 200}
	data := bytes.Repeat([]byte("0123456789"), 15)
	f.Add(slices.Concat(checkpointHeader(e), checkpointRecord(disk.DataAt(0, data[:50])), checkpointRecord(disk.DataAt(100, data[100:])), []byte("torn")))
	f.Add(slices.Concat(checkpointHeader(e), checkpointRecord(disk.Extent{Size: 50}), checkpointRecord(disk.Extent{Offset: 150, Size: 50})))
	path := filepath.Join(f.TempDir(), "data")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		f.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		f.Fatal(err)
	}
	defer file.Close()
	f.Fuzz(func(t *testing.T, checkpoint []byte) {
		have, length, err := readCheckpoint(t.Context(), bytes.NewReader(checkpoint), file, e)
		if length > int64(len(checkpoint)) || (err != nil && len(have) > 0) {
			t.Fatalf("%v from %d of %d octets, with the error %v", have, length, len(checkpoint), err)
		}
		for _, s := range have {
			if s.start < 0 || s.end > int64(len(data)) {
				t.Errorf("it vouches for %v", s)
			}
		}
	})
}

// FuzzNames checks that an accepted name, and where its link leads, stay inside the directory.
func FuzzNames(f *testing.F) {
	f.Add("a/b/link", "../../c")
	f.Add("a/../b", "x/../..")
	f.Fuzz(func(t *testing.T, name, target string) {
		if CheckName(name) != nil {
			return
		}
		const root = "/the/directory/"
		if !strings.HasPrefix(filepath.Join(root, name), root) {
			t.Fatalf("%q is outside", name)
		}
		leads := filepath.Join(root, filepath.Dir(name), target) + "/"
		if checkTarget(name, target) == nil && (filepath.IsAbs(target) || !strings.HasPrefix(leads, root)) {
			t.Errorf("%q -> %q leads to %q", name, target, leads)
		}
	})
}
