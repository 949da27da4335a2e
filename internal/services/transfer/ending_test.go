package transfer

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestAReceiverThatLeavesWithEverythingIsNotLost(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "")
	sender := b.offerByHand(fileEntry("f", []byte("abcd")))
	b.say(sender, &chunk{0, []byte("abcd")})
	last := new(report)
	for len(last.settled) == 0 { // though no poll was sent
		last = expect[*report](b, sender).message
	}
	r.kill()
	b.ok(r.err)

	now := time.Unix(1e9, 0)
	roster := begunRoster(now)
	roster.hear(1001, last, now)
	roster.detach(1001, now)
	if got := roster.results(); got[0].State != Complete || roster.awaited(now) {
		t.Fatalf("got %+v", got)
	}
}

func TestAFinishedReceiverStaysForASenderThatWasStopped(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "")
	sender := b.attach()
	b.say(sender, &call{batches: 1, wait: patience}, &offer{round: 1, entries: []entry{fileEntry("f", nil)}}, &poll{2})
	for last := new(report); last.round != 2; {
		last = expect[*report](b, sender).message
	}
	b.say(sender, &end{unserved: 1})
	expect[*bye](b, sender)
	b.say(sender, &call{run: identity{1}, batches: 1})
	expect[*hello](b, sender)
	r.kill()
}

func TestAStoppedSenderCountsTheUnserved(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	listener := b.attach()
	b.ok(listener.Join(b.ctx, testChannel))
	b.receive("r", "")
	s := b.send(1, func(c *SendConfig) { c.Rate = 1000 })
	expect[*chunk](b, listener)
	s.kill()
	if e := expect[*end](b, listener).message; e.unserved != 1 {
		t.Fatalf("got %+v", e)
	}
}

func TestHalfATransferIsNoSuccessWithoutACount(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "", func(c *ReceiveConfig) { c.Count = 0 })
	sender := b.offerByHand(fileEntry("f", []byte("abcd")))
	b.say(sender, &chunk{0, []byte("ab")}, &end{unserved: 1})
	expect[*bye](b, sender)
	r.kill()
	b.fails(r.err, "during a transfer")
}

func TestCopiesOfADirectoryAreSeparateReceivers(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	r, _ := b.interrupted()
	r.kill()
	twin := t.TempDir()
	b.ok(os.CopyFS(twin, os.DirFS(r.dir)))
	r1, r2 := b.receive("r1", r.dir), b.receive("r2", twin)
	b.succeed(b.send(2), r1, r2)
}

func TestAReadOnlyDirectoryStaysOpenForWhatFailed(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "")
	d := entry{kind: kindDirectory, path: "d", mode: 0o555, modified: time.Unix(1e9, 0)}
	for _, attempt := range []struct {
		data string
		mode fs.FileMode
	}{{"abXX", unfinishedMode}, {"abcd", d.mode}} {
		sender := b.attach()
		b.say(sender, &call{batches: 1}, &offer{round: 1, entries: []entry{fileEntry("d/f", []byte("abcd")), d}})
		expect[*want](b, sender)
		b.say(sender, &chunk{0, []byte(attempt.data)})
		for last := new(report); len(last.settled) == 0; {
			last = expect[*report](b, sender).message
		}
		r.kill()
		info, err := os.Stat(filepath.Join(r.dir, "d"))
		b.ok(err)
		if info.Mode() != fs.ModeDir|attempt.mode {
			t.Errorf("after %q the directory has mode %v", attempt.data, info.Mode())
		}
		r = b.receive("r", r.dir)
	}
	b.ok(os.Chmod(filepath.Join(r.dir, "d"), 0o700)) // so that it can be removed
}
