package disk

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestWhatIsWrittenByExtentsIsReadBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	f, err := os.Create(filepath.Join(t.TempDir(), "f"))
	must(t, err)
	w, err := NewWriter(f)
	must(t, err)
	defer w.Close()
	var want []byte
	for range 300 {
		x := Extent{Offset: random.Int64N(40 * pageSize), Size: 1 + random.Int64N(5*pageSize)}
		content := make([]byte, x.Size)
		if random.IntN(2) == 0 {
			content[random.Int64N(x.Size)] = 1
			x.Data = content
		}
		must(t, w.Write(x))
		want = append(want, make([]byte, max(int(x.End())-len(want), 0))...)
		copy(want[x.Offset:], content)

		base := random.Int64N(int64(len(want)))
		r := NewReader(f, base)
		var got bytes.Buffer
		for size := int64(len(want)) - base; int64(got.Len()) < size; {
			x, err := r.Read(int64(got.Len()), size, make([]byte, 3*pageSize))
			must(t, err)
			_, _ = x.WriteTo(&got)
		}
		if !bytes.Equal(got.Bytes(), want[base:]) {
			t.Fatalf("the file is wrong after %d octets at %d", x.Size, x.Offset)
		}
	}
}

func TestAHoleIsNotReadAndEndsWithTheFile(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "f"))
	must(t, err)
	defer f.Close()
	must(t, f.Truncate(MaxZeros+2*pageSize))
	r := NewReader(f, 0)
	for _, want := range []Extent{{Size: MaxZeros}, {Offset: MaxZeros, Size: 2 * pageSize}} {
		if x, err := r.Read(want.Offset, 2*MaxZeros, nil); err != nil || x.Size != want.Size || x.Data != nil {
			t.Fatalf("got %+v, %v", x, err)
		}
	}
	if _, err := r.Read(MaxZeros+2*pageSize, 2*MaxZeros, make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("beyond the end: %v", err)
	}
}

func TestSyncfsIsNotTrustedOnAnUnknownFileSystem(t *testing.T) {
	proc, err := os.Open("/proc")
	must(t, err)
	defer proc.Close()
	if TrustsSyncfs(proc) {
		t.Error("it is trusted")
	}
}
