package transfer

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

// An output collects what a receiver writes.
type output struct {
	mu   sync.Mutex
	data []byte
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.data = append(o.data, b...)
	return len(b), nil
}

func (o *output) size() int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	return int64(len(o.data))
}

func into(w io.Writer) func(*ReceiveConfig) { return func(c *ReceiveConfig) { c.Output = w } }

func to(path string) func(*ReceiveConfig) { return func(c *ReceiveConfig) { c.To = path } }

func TestOneFileReachesAPathAPipeAndAnOutput(t *testing.T) {
	b := newBench(t)
	_, content := b.image("f")
	dir := t.TempDir()
	fifo := filepath.Join(t.TempDir(), "fifo")
	b.ok(syscall.Mkfifo(fifo, 0o600))
	piped := make(chan []byte, 1)
	go func() {
		data, _ := os.ReadFile(fifo)
		piped <- data
	}()
	var out output
	receivers := []*party{b.receive("a", "", to(filepath.Join(dir, "copy"))), b.receive("b", "", to(fifo)), b.receive("c", "", into(&out))}
	b.ok(b.send(3).wait())
	for _, r := range receivers {
		b.ok(r.wait())
	}
	if got := b.describe(dir); len(got) != 1 || got["copy"] != b.describe(b.src)["f"] {
		t.Errorf("the directory holds %v", got)
	}
	if !bytes.Equal(<-piped, content) || !bytes.Equal(out.data, content) {
		t.Error("a pipe got other content")
	}
}

func TestANamedPipeIsSentAsAStream(t *testing.T) {
	b := newBench(t)
	fifo := filepath.Join(b.src, "fifo")
	b.ok(syscall.Mkfifo(fifo, 0o600))
	b.fails(b.send(1, func(c *SendConfig) { c.LeaveBehind = true }).wait(), "cannot be read again")
	var out output
	r := b.receive("r", "", into(&out))
	s := b.send(1)
	content := append(prose(mebibyte), make([]byte, mebibyte)...)
	b.ok(os.WriteFile(fifo, content, 0))
	b.ok(s.wait())
	b.ok(r.wait())
	s.expectSent(1, mebibyte/4)
	if !bytes.Equal(out.data, content) || s.result.Bytes != 2*mebibyte {
		t.Errorf("%d octets came, with the result %+v", len(out.data), s.result)
	}
}

func TestAWrongDigestFailsAPipe(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "", into(new(output)))
	sender := b.attach()
	b.say(sender, &call{batches: 1, files: 1}, &offer{round: 1, entries: []entry{{kind: kindStream, path: "stdin"}}})
	expect[*want](b, sender)
	b.say(sender, &chunk{0, []byte("abcd")}, &seal{4, digest{1}})
	b.finishByHand(sender)
	b.fails(r.wait(), "does not have the SHA-256")
}

func TestALatePipeGetsEverythingInOrder(t *testing.T) {
	b := newBench(t)
	content := noise(1, mebibyte)
	b.write(b.src, "f", content)
	g, gated := b.gateAt(1, mebibyte)
	b.receive("early", "")
	s := b.send(1, gated)
	g.await()
	var out output
	late := b.receive("late", "", into(&out))
	g.open()
	b.ok(s.wait())
	b.ok(late.wait())
	if !bytes.Equal(out.data, content) {
		t.Errorf("%d octets came that are not those sent", len(out.data))
	}
}

func TestAPipeOutlivesItsSenderOnlyForTheSameContent(t *testing.T) {
	for name, seed := range map[string]byte{"same": 1, "changed": 2} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			content := noise(1, mebibyte)
			b.write(b.src, "f", content)
			g, gated := b.gateAt(1, mebibyte)
			var out output
			r := b.receive("r", "", into(&out))
			s := b.send(1, gated)
			g.await()
			s.stop()
			g.open()
			b.fails(s.wait(), "canceled")
			r.await(Notice, "stopped before the end")

			want := content
			if seed != 1 {
				want = content[:out.size()]
			}
			b.write(b.src, "f", noise(seed, mebibyte))
			sendErr := b.send(1).wait()
			if seed == 1 {
				b.ok(sendErr)
				b.ok(r.wait())
			} else {
				b.fails(r.wait(), "other content than has gone into the pipe")
			}
			if !bytes.Equal(out.data, want) {
				t.Errorf("%d octets went out, want the first %d of the first content", len(out.data), len(want))
			}
		})
	}
}

func TestABlockedPipeIsNamedAndCanBeInterrupted(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	unread, blocked := io.Pipe()
	defer unread.Close()
	b.receive("healthy", "")
	r := b.receive("blocked", "", into(blocked))
	s := b.send(2)
	s.await(Notice, "blocked  "+string(isSilent))
	r.kill()
	b.fails(r.err, "canceled")
}

func TestToRefusesWhatItCannotTake(t *testing.T) {
	b := newBench(t)
	dir := t.TempDir()
	kept := b.write(dir, "kept", []byte("as it was"))
	b.ok(os.Symlink(kept, filepath.Join(dir, "link")))
	b.ok(os.Symlink(os.DevNull, filepath.Join(dir, "device")))
	before := b.describe(dir)
	for name, why := range map[string]string{"link": "it is a link", "device": "it is a link", "": "it is a directory", "no/f": "no such file"} {
		b.fails(Receive(b.ctx, ReceiveConfig{To: filepath.Join(dir, name), Force: true}), why)
	}
	b.write(b.src, "one", []byte("1"))
	for _, c := range []struct{ name, why string }{{"kept", "recv --force"}, {"new", "offers 2 files"}} {
		r := b.receive("r", "", to(filepath.Join(dir, c.name)))
		b.fails(b.send(1).wait(), "1 of 1")
		b.fails(r.wait(), c.why)
		b.write(b.src, "two", []byte("2"))
	}
	if after := b.describe(dir); len(after) != len(before) || after["kept"] != before["kept"] {
		t.Errorf("the directory now holds %v", after)
	}
}
