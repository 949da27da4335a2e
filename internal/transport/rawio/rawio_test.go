package rawio

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
}

func makePipe(t *testing.T, flags int) (r, w *os.File) {
	t.Helper()
	var fds [2]int
	must(t, unix.Pipe2(fds[:], flags|unix.O_CLOEXEC))
	r, w = os.NewFile(uintptr(fds[0]), "reader"), os.NewFile(uintptr(fds[1]), "writer")
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return r, w
}

func writerOf(t *testing.T, f *os.File) *Writer {
	t.Helper()
	conn, err := f.SyscallConn()
	must(t, err)
	return NewWriter(conn)
}

// expect reads r to its end while write runs, and wants just what was written.
func expect(t *testing.T, r io.Reader, w io.Closer, want []byte, write func() error) {
	t.Helper()
	written := make(chan error, 1)
	go func() { written <- errors.Join(write(), w.Close()) }()
	got, err := io.ReadAll(r)
	must(t, errors.Join(err, <-written))
	if !bytes.Equal(got, want) {
		t.Errorf("got %d octets that are not the %d written", len(got), len(want))
	}
}

func TestWriterSendsEveryPieceThroughASmallPipe(t *testing.T) {
	r, w := makePipe(t, unix.O_NONBLOCK)
	want := noise(1 << 20)
	var pieces [][]byte
	for rest := want; len(rest) > 0; {
		n := min(len(rest), len(pieces)%300) // some are empty, and there are more than maxVector
		pieces = append(pieces, rest[:n])
		rest = rest[n:]
	}
	writer := writerOf(t, w)
	expect(t, r, w, want, func() error { return writer.Write(pieces) })
}

func TestOfferStopsWhereTheRoomEnds(t *testing.T) {
	r, w := makePipe(t, unix.O_NONBLOCK)
	want := noise(4 << 20)
	writer := writerOf(t, w)
	n := writer.Offer([][]byte{want[:100], want[100:]})
	if n == 0 || n == len(want) {
		t.Fatalf("a pipe took %d octets", n)
	}
	expect(t, r, w, want, func() error { return writer.Write([][]byte{want[n:]}) })
}

func TestWriteReportsTheErrorThatAnOfferMet(t *testing.T) {
	r, w := makePipe(t, unix.O_NONBLOCK)
	must(t, r.Close())
	writer := writerOf(t, w)
	pieces := [][]byte{{1}}
	if n := writer.Offer(pieces); n != 0 {
		t.Errorf("a broken pipe took %d octets", n)
	}
	if err := writer.Write(pieces); !errors.Is(err, unix.EPIPE) {
		t.Errorf("got %v, want EPIPE", err)
	}
}

func TestInputAndOutputLeaveAPipeBlocking(t *testing.T) {
	r, w := makePipe(t, 0)
	in := Input(r)
	out := Output(w)
	want := noise(1 << 20)
	if _, own := in.(*Reader); !own {
		t.Fatal("the pipe was not opened again")
	}
	for _, f := range []*os.File{r, w} {
		if flags, err := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0); err != nil || flags&unix.O_NONBLOCK != 0 {
			t.Errorf("the %s has flags %#x, %v", f.Name(), flags, err)
		}
	}
	expect(t, in, w, want, func() error {
		_, err := out.Write(want)
		return err
	})
}

func TestInputDrainsAPipeWhoseWriterHasGone(t *testing.T) {
	r, w := makePipe(t, 0)
	_, err := w.WriteString("left")
	must(t, errors.Join(err, w.Close()))
	if got, err := io.ReadAll(Input(r)); string(got) != "left" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOutputReportsAFullDevice(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	must(t, err)
	defer full.Close()
	if n, err := Output(full).Write([]byte("x")); n != 0 || !errors.Is(err, unix.ENOSPC) {
		t.Errorf("got %d, %v", n, err)
	}
}

func TestASlowFileIsWrittenInTheOrdinaryWayForASpell(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	f, err := os.Create(path)
	must(t, err)
	defer f.Close()
	o := Output(f).(*output)
	now := time.Unix(1, 0)
	step := slowWrite
	raw := ""
	o.now = func() time.Time { now = now.Add(step); return now }
	o.attempt = func(fd uintptr) {
		before := string(o.rest)
		o.writeCached(fd)
		if len(o.rest) == 0 {
			raw += before
		}
	}
	write := func(s string) {
		_, err := o.Write([]byte(s))
		must(t, err)
	}
	write("a")
	step = 0
	write("b")
	now = now.Add(slowSpell)
	write("c")
	write("d")
	if got, err := os.ReadFile(path); string(got) != "abcd" || raw != "acd" || err != nil {
		t.Errorf("the file has %q, of which %q was written raw; %v", got, raw, err)
	}
}
