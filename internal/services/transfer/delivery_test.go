package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

func TestATreeArrivesWithItsModesAndTimes(t *testing.T) {
	b := newBench(t)
	var total int64
	for i, size := range []int{0, 1, blockSize - 1, blockSize, blockSize + 1, 3 * mebibyte} {
		b.write(b.src, fmt.Sprintf("tree/dossier été/%d ü.bin", i), noise(byte(i), size))
		total += int64(size)
	}
	b.write(b.src, "tree/latin-1 \xe9\n-", nil)
	b.ok(os.Chmod(b.write(b.src, "tree/private/run", nil), 0o500))
	b.ok(os.Chmod(filepath.Join(b.src, "tree/private"), 0o710))
	b.ok(os.Mkdir(filepath.Join(b.src, "empty"), 0o750))
	b.ok(os.Symlink("../private/run", filepath.Join(b.src, "tree/dossier été/link")))
	b.ok(os.Symlink("nowhere", filepath.Join(b.src, "tree/dangling")))
	b.ok(os.Chtimes(b.write(b.src, "old", nil), time.Time{}, time.Unix(-1000, 5)))

	r1, r2 := b.receive("r1", ""), b.receive("r2", "")
	s := b.send(2)
	b.succeed(s, r1, r2)
	s.expectSent(total, total)
	if got := s.result.Receivers[0]; got.Files != 9 || got.Bytes != total || r1.count(Received, "") != 9 {
		t.Errorf("got %+v and %d events, want 9 files of %d octets", got, r1.count(Received, ""), total)
	}
}

func TestTheSmallestDomainCarriesATransfer(t *testing.T) {
	b := newBenchWith(t, mcs.Parameters{Priorities: 1, MaxPDUSize: 1056})
	b.write(b.src, "f", noise(1, mebibyte))
	r := b.receive("r", "")
	b.succeed(b.send(1), r)
}

func TestWhatIsThereAlreadyIsKeptUnlessForced(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "same", noise(1, mebibyte))
	b.write(b.src, "differs", []byte("new"))
	b.write(b.src, "fresh", []byte("12345"))
	dir := t.TempDir()
	b.write(dir, "same", noise(1, mebibyte))
	theirs := b.write(dir, "differs", []byte("old"))

	r := b.receive("r", dir)
	s := b.send(1)
	b.fails(s.wait(), "1 of 1 receivers")
	b.fails(r.wait(), "differs: something else has that name already; recv --force")
	s.expectStates(Incomplete)
	s.expectSent(5, 5)
	if got, _ := os.ReadFile(theirs); string(got) != "old" || r.count(Present, "same") != 1 || s.count(Failed, "r differs") != 1 {
		t.Fatalf("the file holds %q, with events %v and %v", got, r.events, s.events)
	}

	r = b.receive("r", dir, forced)
	s = b.send(1)
	b.succeed(s, r)
	s.expectSent(3, 3)
}

func TestAnExistingDirectoryKeepsItsMode(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "d/f", nil)
	b.ok(os.Chmod(filepath.Join(b.src, "d"), 0o777))
	r := b.receive("r", "")
	b.ok(os.Mkdir(filepath.Join(r.dir, "d"), 0o700))
	b.ok(b.send(1).wait())
	if got := b.describe(r.dir)["d"]; !strings.HasPrefix(got, "drwx------") {
		t.Errorf("the directory is now %s", got)
	}
}

func TestAFileThatAppearsMeanwhileIsNotReplaced(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, mebibyte))
	g, gated := b.gateAt(1, mebibyte)
	r := b.receive("r", "")
	s := b.send(1, gated)
	g.await()
	theirs := b.write(r.dir, "f", []byte("mine"))
	g.open()
	b.fails(r.wait(), "f: something else has that name")
	b.fails(s.wait(), "1 of 1")
	if got, _ := os.ReadFile(theirs); string(got) != "mine" {
		t.Errorf("the file was replaced")
	}
}

// The limit on the size of files holds for the whole process.
func TestAFailedWriteIsReportedAndTheRestArrivesAlone(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "a large", noise(1, 8*mebibyte))
	b.write(b.src, "b small", noise(2, 1000))
	var limit syscall.Rlimit
	b.ok(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	b.ok(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 2 * mebibyte, Max: limit.Max}))
	defer func() { b.ok(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)) }()

	r := b.receive("r", "")
	s := b.send(1)
	b.fails(r.wait(), "a large: file too large")
	b.fails(s.wait(), "1 of 1")
	if got := s.result.Receivers[0].Failures; len(got) != 1 || got[0] != (Failure{"a large", "file too large"}) {
		t.Errorf("the sender lists %v", got)
	}
	b.ok(os.Remove(filepath.Join(b.src, "a large")))
	b.same(r.dir)
}

func stream(r io.Reader) func(*SendConfig) {
	return func(c *SendConfig) {
		c.Paths = nil
		c.Stream = r
		c.StreamName = "in/put"
	}
}

func TestAStreamArrivesAndIsNoConflictWithItself(t *testing.T) {
	for _, size := range []int{0, 3*mebibyte + 1} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			b := newBench(t)
			data := noise(1, size)
			dir := t.TempDir()
			for _, kind := range []Kind{Received, Present} {
				r := b.receive("r", dir)
				b.ok(b.send(1, stream(iotest.HalfReader(bytes.NewReader(data)))).wait())
				b.ok(r.wait())
				if got, _ := os.ReadFile(filepath.Join(dir, "in/put")); !bytes.Equal(got, data) || r.count(kind, "in/put") != 1 {
					t.Fatalf("got %d octets and %v, want %d and %s", len(got), r.events, size, kind)
				}
			}
			if got := b.describe(dir); len(got) != 2 || !strings.HasPrefix(got["in"], "drwxr-xr-x") {
				t.Errorf("the directory holds %v", got)
			}
		})
	}
}

func TestAStreamCannotBeResumedAndSaysSo(t *testing.T) {
	b := newBench(t)
	in, out := io.Pipe()
	defer out.Close()
	early := b.receive("early", "")
	s := b.send(1, stream(in))
	_, err := out.Write([]byte("first"))
	b.ok(err)
	b.eventually("the first part has arrived", func() bool {
		data, _ := os.ReadFile(filepath.Join(early.dir, statePrefix+"7", stem("in/put")+dataSuffix))
		return len(data) > 0
	})
	late := b.receive("late", "")
	s.await(Notice, "late  is here")
	b.ok(out.Close())
	b.ok(early.wait())
	b.fails(late.wait(), "cannot be read again")
	b.fails(s.wait(), "1 of 2")
	s.expectStates(Complete, Incomplete)
}

func TestAStreamThatBreaksTakesNoName(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "")
	s := b.send(1, stream(io.MultiReader(strings.NewReader("half"), iotest.ErrReader(errors.New("boom")))))
	b.fails(s.wait(), "1 of 1")
	b.fails(r.wait(), "boom")
	if _, there := b.describe(r.dir)["in/put"]; there {
		t.Error("half a stream took its name")
	}
}

func TestSendersTakeTurnsInTheOrderThatTheyAsked(t *testing.T) {
	b := newBench(t)
	only := func(name string) func(*SendConfig) {
		path := b.write(b.src, name, noise(name[0], mebibyte))
		return func(c *SendConfig) { c.Paths = []string{path} }
	}
	r := b.receive("r", "", func(c *ReceiveConfig) { c.Count = 3 })
	g, gated := b.gateAt(1, mebibyte)
	senders := []*party{b.send(1, only("a"), gated)}
	g.await()
	for _, name := range []string{"b", "c"} {
		s := b.send(1, only(name))
		s.await(Notice, "waiting for a turn")
		senders = append(senders, s)
	}
	g.open()
	for _, s := range senders {
		b.succeed(s, r)
		s.expectSent(mebibyte, mebibyte)
	}
	var order string
	for _, e := range r.events {
		if e.Kind == Received {
			order += e.Path
		}
	}
	if order != "abc" {
		t.Errorf("the files came in the order %q", order)
	}
}

func TestOtherTrafficOnTheChannelIsIgnored(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, mebibyte))
	g, gated := b.gateAt(1, mebibyte)
	r := b.receive("r", "")
	s := b.send(1, gated)
	g.await()
	other := b.attach()
	for _, data := range [][]byte{
		nil, []byte("a line from pub"), make([]byte, 17*mebibyte), []byte(magic + "\x01\xff"), []byte(magic + "\x02\x01"),
		appendMessage(nil, &chunk{mebibyte - 1, []byte{0}}), appendMessage(nil, &end{}),
	} {
		b.ok(other.Send(b.ctx, testChannel, data, mcs.Low))
	}
	b.ok(other.Flush(b.ctx))
	r.await(Notice, "speaks version 2")
	g.open()
	b.succeed(s, r)
}

func TestTheRateIsCapped(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, 100_000))
	r := b.receive("r", "")
	start := time.Now()
	b.succeed(b.send(1, func(c *SendConfig) { c.Rate = 100_000 }), r)
	if took := time.Since(start); took < time.Second {
		t.Errorf("a second's worth took %v", took)
	}
}

func TestDataTravelsAtThePriorityGivenInWholePDUs(t *testing.T) {
	b := newBenchWith(t, mcs.Parameters{MaxPDUSize: 4096})
	b.write(b.src, "f", noise(1, 10_000))
	watcher := b.attach()
	b.ok(watcher.Join(b.ctx, testChannel))
	r := b.receive("r", "")
	b.succeed(b.send(1, func(c *SendConfig) { c.Priority = mcs.Medium }), r)
	m := expect[*chunk](b, watcher)
	if m.priority != mcs.Medium || len(m.message.data) != 4096-pduOverhead {
		t.Errorf("%d octets came at priority %v", len(m.message.data), m.priority)
	}
}

func TestASenderThatIsStoppedSaysHowManyWereThere(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", nil)
	r := b.receive("r", "")
	s := b.send(2)
	s.await(Notice, "is here")
	s.kill()
	b.fails(s.err, "with 1 of 2 receivers there")
	r.kill()
	b.fails(r.err, "after 0 of 1 files")
	if got := b.describe(r.dir); s.result != nil || len(got) > 0 || !errors.Is(s.err, context.Canceled) {
		t.Errorf("result %v, error %v, files %v", s.result, s.err, got)
	}
}

func TestBadSourcesAreRefusedBeforeAnythingIsSent(t *testing.T) {
	b := newBench(t)
	pipe := filepath.Join(b.src, "d/pipe")
	one, two := b.write(b.src, "d/f", nil), b.write(b.src, "e/f", nil)
	b.ok(syscall.Mkfifo(pipe, 0o600))
	for text, paths := range map[string][]string{
		"no such file":          {one, filepath.Join(b.src, "absent")},
		`both arrive as "f"`:    {one, two},
		"send a pipe by itself": {one, pipe},
		"not a plain path":      {"/"},
		"its length is not":     {"/proc/version"},
		"nothing to send":       nil,
	} {
		b.fails(b.send(1, func(c *SendConfig) { c.Paths = paths }).wait(), text)
	}
	r := b.receive("r", "")
	s := b.send(1)
	b.ok(errors.Join(s.wait(), r.wait()))
	if s.count(Notice, "pipe left out") != 1 {
		t.Errorf("the pipe was not reported: %v", s.events)
	}
}

func TestTwoReceiversCannotShareADirectory(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", nil)
	first := b.receive("first", "")
	s := b.send(2)
	s.await(Notice, "is here")
	b.fails(b.receive("second", first.dir).wait(), "another receiver")
	b.succeed(s, first, b.receive("third", ""))
}

func BenchmarkOneLargeFile(t *testing.B) {
	const size = 256 * mebibyte
	b := newBench(t)
	b.write(b.src, "f", noise(1, size))
	t.SetBytes(size)
	for t.Loop() {
		r := b.receive("r", "")
		b.ok(errors.Join(b.send(1).wait(), r.wait()))
	}
}

func BenchmarkTenThousandFiles(t *testing.B) {
	b := newBench(t)
	for i := range 10_000 {
		b.write(b.src, fmt.Sprintf("d/%d/%d", i/100, i), noise(byte(i), 1000))
	}
	for t.Loop() {
		r := b.receive("r", "")
		b.ok(errors.Join(b.send(1).wait(), r.wait()))
	}
}
