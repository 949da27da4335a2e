package transfer

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

const large = 4 * mebibyte

func TestAHoleIsSentOnceForAllWhoMissIt(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	g, gated := b.gateAt(large/2, large)
	r1, r2, r3 := b.receive("r1", ""), b.receive("r2", ""), b.receive("r3", "")
	s := b.send(3, gated)
	g.await(r2, r3)
	r2.kill()
	r3.kill()
	b.fails(r2.err, "the same command resumes it")
	if _, err := os.Stat(filepath.Join(r2.dir, "f")); err == nil {
		t.Fatal("half a file has taken its name")
	}
	g.open()
	r1.await(Received, "f")
	r2 = b.receive("r2", r2.dir)
	s.await(Notice, "r2  is back")
	b.succeed(s, r1, r2, b.receive("r3", r3.dir))
	s.expectSent(2*large-g.at, 2*large-g.at)
}

func TestALatecomerTakesTheStreamFromWhereItIs(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	g, gated := b.gateAt(large/4, large/2)
	r1 := b.receive("r1", "")
	s := b.send(1, gated, func(c *SendConfig) { c.Pause = patience })
	g.await()
	r2 := b.receive("r2", "")
	g.open()
	b.succeed(s, r1, r2)
	s.expectSent(large+g.at-blockSize, 2*large-blockSize)
}

func TestThePauseSparesAQuickRestartItsHole(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	g, gated := b.gateAt(large/4, large)
	r1, r2 := b.receive("r1", ""), b.receive("r2", "")
	s := b.send(2, gated, func(c *SendConfig) { c.Pause = patience })
	g.await(r2)
	r2.kill()
	s.await(Notice, "r2  dropped out")
	g.open()
	b.succeed(s, r1, b.receive("r2", r2.dir))
	s.expectSent(large, large+blockSize)
}

func TestAReceiverThatStaysAwayIsGivenUp(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	g, gated := b.gateAt(1, large)
	r1, r2 := b.receive("r1", ""), b.receive("r2", "")
	s := b.send(2, gated, func(c *SendConfig) { c.Wait = 300 * time.Millisecond })
	g.await()
	r2.kill()
	g.open()
	b.fails(s.wait(), "1 of 2")
	s.expectStates(Complete, Lost)
	b.ok(r1.wait())
	b.same(r1.dir)
}

// interrupted leaves a receiver waiting with about half of a file.
func (b *bench) interrupted() (r *party, have int64) {
	g, gated := b.gateAt(large/2, large)
	r = b.receive("r", "")
	s := b.send(1, gated)
	g.await(r)
	s.stop()
	g.open()
	b.fails(s.wait(), "canceled")
	s.expectStates(Unfinished)
	return r, g.at
}

func TestASenderThatIsStartedAgainResumes(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	r, have := b.interrupted()
	s := b.send(1)
	b.succeed(s, r)
	s.expectSent(1, large-have)
}

func TestASourceThatChangedBetweenAttemptsIsNotSpliced(t *testing.T) {
	b := newBench(t)
	path := b.write(b.src, "f", noise(1, large))
	info, err := os.Stat(path)
	b.ok(err)
	r, _ := b.interrupted()
	b.ok(os.Chtimes(b.write(b.src, "f", noise(2, large)), time.Time{}, info.ModTime()))
	s := b.send(1)
	b.succeed(s, r)
	s.expectSent(large, large)
	r.await(Notice, "the source has changed")
}

func TestASourceThatChangesInMidSendTakesNoName(t *testing.T) {
	for name, disguised := range map[string]bool{"openly": false, "with its old time": true} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			path := b.write(b.src, "f", noise(1, large))
			b.write(b.src, "g", []byte("unaffected"))
			past := time.Unix(1e9, 0)
			b.ok(os.Chtimes(path, past, past))
			g, gated := b.gateAt(1, large)
			r := b.receive("r", "")
			s := b.send(1, gated)
			g.await()
			b.write(b.src, "f", noise(2, large))
			if disguised {
				b.ok(os.Chtimes(path, past, past))
			}
			g.open()
			b.fails(s.wait(), "1 of 1")
			b.fails(r.wait(), "the source changed after the send began")
			b.ok(os.Remove(path))
			b.same(r.dir)
		})
	}
}

func TestOnlyTheDamagedPartOfAPartialFileIsSentAgain(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	r, have := b.interrupted()
	r.kill()
	f, err := os.OpenFile(filepath.Join(r.dir, statePrefix+"7", stem("f")+dataSuffix), os.O_WRONLY, 0)
	b.ok(err)
	_, err = f.WriteAt(make([]byte, 4096), 0)
	b.ok(err)
	b.ok(f.Truncate(have / 2))
	b.ok(f.Close())
	r = b.receive("r", r.dir)
	s := b.send(1)
	b.succeed(s, r)
	s.expectSent(large-have/2+4096, large-have/2+2*blockSize)
}

func TestACheckpointThatProvesFalseCostsOneMorePass(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	e := fileEntry("f", noise(1, large))
	wrong := noise(2, 2*blockSize)
	record := checkpointRecord(disk.DataAt(blockSize, wrong[blockSize:])) // beyond the only early milestone
	dir := t.TempDir()
	b.write(dir, statePrefix+"7/"+stem("f")+dataSuffix, wrong)
	b.write(dir, statePrefix+"7/"+stem("f")+checkpointSuffix, append(checkpointHeader(&e), record...))
	r := b.receive("r", dir)
	s := b.send(1)
	b.succeed(s, r)
	s.expectSent(2*large-blockSize, 2*large-blockSize)
}

func TestBothEndsDialAgain(t *testing.T) {
	for _, cut := range []string{"sender", "receiver", "both"} {
		t.Run(cut, func(t *testing.T) {
			b := newBench(t)
			b.write(b.src, "f", noise(1, large))
			g, gated := b.gateAt(large/2, large)
			r := b.receive("r", "")
			s := b.send(1, gated)
			g.await(r)
			parties := map[string][]*party{"sender": {s}, "receiver": {r}, "both": {s, r}}[cut]
			for _, p := range parties {
				p.setOffline(true)
			}
			g.open()
			for _, p := range parties {
				p.await(Notice, "dialling again")
				p.setOffline(false)
			}
			b.succeed(s, r)
			s.expectSent(large, 2*large-g.at)
		})
	}
}

func TestASenderGivesUpAGatewayThatStaysAway(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", noise(1, large))
	g, gated := b.gateAt(1, large)
	b.receive("r", "")
	s := b.send(1, gated, func(c *SendConfig) { c.Wait = time.Second })
	g.await()
	s.setOffline(true)
	g.open()
	b.fails(s.wait(), "no new one within 1s")
	s.expectStates(Lost)
}

// The directories lie in a later batch than the files that the latecomer missed.
func TestALatecomerGetsEarlierBatchesAndThenItsDirectories(t *testing.T) {
	b := newBench(t)
	for i := range maxEntries + 100 {
		b.write(b.src, fmt.Sprintf("d/a/%04d", i), []byte(fmt.Sprint(i)))
	}
	b.write(b.src, "d/b", noise(1, large))
	g, gated := b.gateAt(large/4, large)
	r1 := b.receive("r1", "")
	s := b.send(1, gated)
	g.await()
	r2 := b.receive("r2", "")
	g.open()
	b.succeed(s, r1, r2)
	if got := r2.count(Received, "") + r2.count(Present, ""); got != maxEntries+101 {
		t.Errorf("%d files were told of, want each once", got)
	}
}

func TestAFinishedReceiverOutlivesItsSenderOnlyForTheWait(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "")
	sender := b.offerByHand(fileEntry("f", nil))
	r.await(Received, "f")
	b.ok(sender.Close(b.ctx))
	b.ok(r.wait())
}
