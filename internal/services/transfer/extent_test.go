package transfer

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

func prose(size int) []byte {
	var b []byte
	for line := 0; len(b) < size; line++ {
		b = fmt.Appendf(b, "line %d of a log in which little happens\n", line)
	}
	return b[:size]
}

// image has a hole, noise, zeros that are written out, text and another hole.
func (b *bench) image(name string) (path string, content []byte) {
	middle := slices.Concat(noise(1, mebibyte), make([]byte, mebibyte+5), prose(2*mebibyte))
	content = slices.Concat(make([]byte, 9*mebibyte), middle, make([]byte, 3*mebibyte))
	f, err := os.Create(filepath.Join(b.src, name))
	b.ok(err)
	defer f.Close()
	_, err = f.WriteAt(middle, 9*mebibyte)
	b.ok(err)
	b.ok(f.Truncate(int64(len(content))))
	return f.Name(), content
}

func (b *bench) expectSpace(path string, most int64) {
	b.Helper()
	var stat syscall.Stat_t
	b.ok(syscall.Stat(path, &stat))
	if stat.Blocks*512 > most {
		b.Fatalf("%s takes %d octets, want at most %d", path, stat.Blocks*512, most)
	}
}

func TestZerosAndTextCostLittleAndZerosBecomeHoles(t *testing.T) {
	for compression, sent := range map[Compression][2]int64{
		CompressAuto:  {mebibyte, mebibyte + mebibyte/4},
		CompressNever: {3 * mebibyte, 3*mebibyte + 8192},
	} {
		t.Run(fmt.Sprint(compression), func(t *testing.T) {
			b := newBench(t)
			_, content := b.image("f")
			r := b.receive("r", "")
			s := b.send(1, func(c *SendConfig) { c.Compression = compression })
			b.succeed(s, r)
			s.expectSent(sent[0], sent[1])
			b.expectSpace(filepath.Join(r.dir, "f"), 3*mebibyte+blockSize)
			want := fmt.Sprintf("%x", sha256.Sum256(content))
			if !slices.ContainsFunc(r.events, func(e Event) bool { return e.SHA256 == want }) {
				t.Errorf("no event has the file's SHA-256")
			}
		})
	}
}

func TestAFileThatIsOneHoleIsNeitherSentNorWritten(t *testing.T) {
	b := newBench(t)
	b.ok(os.Truncate(b.write(b.src, "f", nil), 100*mebibyte))
	r := b.receive("r", "")
	s := b.send(1)
	b.ok(s.wait())
	b.ok(r.wait())
	s.expectSent(0, 0)
	b.expectSpace(filepath.Join(r.dir, "f"), 0)
	if got := s.result.Receivers[0].Bytes; got != 100*mebibyte {
		t.Errorf("%d octets arrived", got)
	}
}

func TestDataLeavesBeforeAHugeFileIsRead(t *testing.T) {
	b := newBench(t)
	b.ok(os.Truncate(b.write(b.src, "f", noise(1, 1000)), 1<<40)) // its digest would outlast the test's patience
	listener := b.attach()
	b.ok(listener.Join(b.ctx, testChannel))
	b.receive("r", "")
	b.send(1)
	expect[*blank](b, listener)
	b.ok(listener.Close(b.ctx))
}

func TestZerosAreResumedFromACheckpoint(t *testing.T) {
	b := newBench(t)
	_, content := b.image("f")
	e := fileEntry("f", content)
	r := b.receive("r", "")
	sender := b.offerByHand(e)
	b.say(sender, &blank{0, 8 * mebibyte}, &mark{1})
	expect[*mark](b, sender)
	r.kill()
	b.receive("r", r.dir)
	b.say(sender, &call{batches: 1}, &offer{round: 1, entries: []entry{e}})
	if got := expect[*want](b, sender).message.lacks; !slices.Equal(got, spans{{8 * mebibyte, e.size}}) {
		t.Errorf("it lacks %v", got)
	}
}

func TestAChangeOfModeInMidSendFailsNothing(t *testing.T) {
	b := newBench(t)
	path := b.write(b.src, "f", noise(1, mebibyte))
	g, gated := b.gateAt(1, mebibyte)
	r := b.receive("r", "")
	s := b.send(1, gated)
	g.await()
	b.ok(os.Chmod(path, 0o600))
	b.ok(os.Chmod(path, 0o644))
	g.open()
	b.succeed(s, r)
}

func TestAFileOfTheSameSizeIsComparedOnTheWay(t *testing.T) {
	const size = milestoneStep + mebibyte
	for name, differsAt := range map[string]int{"start": 0, "middle": mebibyte, "end": size - 1} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			content := noise(1, size)
			b.write(b.src, "f", content)
			content[differsAt]++
			dir := t.TempDir()
			b.write(dir, "f", content)

			r := b.receive("r", dir)
			s := b.send(1)
			b.fails(r.wait(), "something else has that name")
			b.fails(s.wait(), "1 of 1")
			s.expectSent(0, 0)

			r = b.receive("r", dir, forced)
			s = b.send(1)
			b.succeed(s, r)
			s.expectSent(size, size)
		})
	}
}

func TestASeekableInputResumes(t *testing.T) {
	b := newBench(t)
	content := noise(1, large)
	path := b.write(t.TempDir(), "f", slices.Concat([]byte("skipped"), content))
	input := func() func(*SendConfig) {
		f, err := os.Open(path)
		b.ok(err)
		t.Cleanup(func() { _ = f.Close() })
		_, err = f.Seek(int64(len("skipped")), io.SeekStart)
		b.ok(err)
		return stream(f)
	}
	g, gated := b.gateAt(large/2, large)
	r := b.receive("r", "")
	s := b.send(1, input(), gated)
	g.await(r)
	s.stop()
	g.open()
	b.fails(s.wait(), "canceled")

	s = b.send(1, input())
	b.ok(s.wait())
	b.ok(r.wait())
	s.expectSent(1, large-g.at)
	if got, _ := os.ReadFile(filepath.Join(r.dir, "in/put")); !bytes.Equal(got, content) {
		t.Errorf("%d octets arrived that are not those sent", len(got))
	}
}

// playRelease answers as a receiver of the first release that lacks everything, and returns
// the offer and the content of the chunks. Any newer message about files fails the test.
func (b *bench) playRelease(user *mcs.User) (o *offer, content []byte) {
	for greeted := false; ; {
		event, err := user.Receive(b.ctx)
		b.ok(err)
		e, ok := event.(*mcs.Message)
		if !ok {
			continue
		}
		switch m, _ := parseMessage(e.Data); m := m.(type) {
		case *call:
			if !greeted {
				reply(b.ctx, user, e.Sender, &hello{run: m.run, name: "old"})
			}
			greeted = true
		case *offer:
			o = m
			reply(b.ctx, user, e.Sender, &want{m.round, spans{{0, m.entries[0].size}}})
		case *chunk:
			content = append(content, m.data...)
		case *poll:
			reply(b.ctx, user, e.Sender, &report{round: m.round, settled: spans{{0, 1}}})
		case *end:
			reply(b.ctx, user, e.Sender, &bye{})
			return o, content
		case *blank, *packed, *milestone:
			b.Fatalf("a %T was sent", m)
		}
	}
}

func TestAnOlderReceiverGetsDigestsFirstAndPlainData(t *testing.T) {
	b := newBench(t)
	_, content := b.image("f")
	old := b.attach()
	b.ok(old.Join(b.ctx, testChannel))
	r := b.receive("r", "")
	s := b.send(2)
	o, got := b.playRelease(old)
	if o.early || o.entries[0].sum != sha256.Sum256(content) || !bytes.Equal(got, content) {
		t.Errorf("%d octets came after %+v", len(got), o)
	}
	b.ok(s.wait())
	b.ok(r.wait())
	b.same(r.dir)
	b.expectSpace(filepath.Join(r.dir, "f"), 3*mebibyte+blockSize)
	s.await(Notice, "old  is an older mapgw")
}

func TestStartAfterBeginsWithThoseWhoAreThere(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", []byte("x"))
	r := b.receive("r", "")
	s := b.send(3, func(c *SendConfig) { c.StartAfter = 300 * time.Millisecond })
	b.succeed(s, r)
	s.await(Notice, ": 1 of 3")
	s.await(Notice, "beginning with 1 of 3")
}
