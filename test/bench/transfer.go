package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const (
	// handshakeOctets is more than any contender sends before its payload.
	handshakeOctets = 32 << 10
	// rawSilence ends a transfer whose receivers cannot know that it is over.
	rawSilence = 300 * time.Millisecond
	// copyInterval is how often the copies are looked at. Their own times stop the clock.
	copyInterval = 10 * time.Millisecond
)

// measureTransfer times the payload from the outside, alike for all: from the
// sender's link counter to the last write to the slowest receiver's file. A file is
// timed from the start of the sending command instead, and recv to its exit, which follows its check.
func measureTransfer(t *trial) figures {
	f := newField(t)
	f.openFiles()
	start := contenders[t.contender].setUp(f)
	f.beginLoss()
	var lastWrite func() time.Time
	if t.contender == uftp {
		lastWrite = f.watchWrites()
	}
	f.warmMemory()
	f.resetUsage()
	allBefore := f.lan.Sent()
	ownBefore := f.source.Sent()
	began := time.Now()
	p := start()
	if t.name != caseFile {
		began = f.awaitPayload(p, ownBefore, began)
	}
	ended := f.awaitEnd(p)
	result := f.usageFigures(len(t.payload))
	size := float64(len(t.payload))
	result[senderCost] = float64(f.source.Sent()-ownBefore) / size
	result[totalCost] = float64(f.lan.Sent()-allBefore) / size
	if lastWrite != nil {
		ended = lastWrite()
	}
	f.finish()
	f.verify()

	least, _ := f.progress()
	rate := float64(least) / t.secondsBetween(began, ended)
	result[goodput] = rate / megabyte
	if t.name == caseSmall || t.name == caseChannels {
		result[messageRate] = rate / float64(t.message)
	}
	if t.isRaw() {
		result[delivered] = 100 * float64(least) / size
	}
	return result
}

func (t *trial) isRaw() bool { return contenders[t.contender].raw != nil }

func (t *trial) secondsBetween(began, ended time.Time) float64 {
	if !ended.After(began) {
		t.Fatal("the transfer was too short to time; raise -mb")
	}
	return ended.Sub(began).Seconds()
}

// awaitPayload returns the last moment at which the sender's link had carried no more than a handshake.
func (f *field) awaitPayload(sender *lab.Process, sentBefore uint64, started time.Time) time.Time {
	last := started
	f.poll(sender, "the payload begins to leave", 500*time.Microsecond, func() bool {
		now := time.Now()
		if f.source.Sent()-sentBefore > handshakeOctets {
			return true
		}
		last = now
		return false
	})
	return last
}

// awaitEnd returns when the last copy was finished.
func (f *field) awaitEnd(sender *lab.Process) time.Time {
	const what = "every copy is complete"
	switch {
	case f.isRaw():
		f.poll(sender, what, copyInterval, func() bool {
			_, changed := f.progress()
			return sender.Exited() && time.Since(changed) > rawSilence
		})
	case f.contender == uftp: // it writes out of order, so a full size proves nothing
		f.poll(sender, what, copyInterval, sender.Exited)
	case f.name == caseFile && f.contender != udpcast: // its work is done at its last write
		for _, p := range f.writers {
			rig.Must(f, p.Wait())
		}
		ended := time.Now()
		rig.Must(f, sender.Wait())
		return ended
	default:
		return f.awaitCopies(sender, len(f.payload))
	}
	_, changed := f.progress()
	return changed
}

// awaitCopies waits until every copy has that size, and returns the time of the last write.
func (f *field) awaitCopies(sender *lab.Process, size int) time.Time {
	f.poll(sender, "every copy is complete", copyInterval, func() bool {
		least, _ := f.progress()
		return least >= int64(size)
	})
	_, changed := f.progress()
	return changed
}

func (f *field) openFiles() {
	keep := func(file *os.File, err error) *os.File {
		rig.Must(f, err)
		f.Cleanup(func() { rig.Must(f, file.Close()) })
		return file
	}
	f.input = keep(os.Open(payloadPath()))
	for _, h := range f.receivers {
		dir := dataPath(h.Name)
		rig.Must(f, os.Mkdir(dir, 0o700))
		f.Cleanup(func() { rig.Must(f, os.RemoveAll(dir)) })
		f.outputs = append(f.outputs, keep(os.Create(filepath.Join(dir, filepath.Base(payloadPath())))))
	}
}

// warmMemory touches and frees more memory than the copies will take. A virtual machine
// may give idle pages back to its host, and their first use then costs more than
// all the rest of a transfer, for whichever program happens to get them.
func (f *field) warmMemory() {
	const spare = 256 << 20
	memory, err := unix.Mmap(-1, 0, len(f.receivers)*len(f.payload)+spare,
		unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_POPULATE)
	rig.Must(f, err)
	rig.Must(f, unix.Munmap(memory))
}

// poll waits for a condition, and fails at once if the sender does.
func (f *field) poll(sender *lab.Process, what string, every time.Duration, holds func() bool) {
	deadline := time.Now().Add(lab.Patience)
	for {
		if sender.Exited() && sender.Wait() != nil {
			f.Fatalf("%s: %v", sender, sender.Wait())
		}
		if holds() {
			return
		}
		if time.Now().After(deadline) {
			f.Fatalf("waited %v until %s", lab.Patience, what)
		}
		time.Sleep(every)
	}
}

// progress returns the size of the smallest copy, and when any copy last changed.
func (f *field) progress() (least int64, changed time.Time) {
	for i, out := range f.outputs {
		var st unix.Stat_t
		if err := unix.Stat(out.Name(), &st); !errors.Is(err, unix.ENOENT) { // uftpd makes its file anew
			rig.Must(f, err)
		}
		if i == 0 || st.Size < least {
			least = st.Size
		}
		if at := time.Unix(st.Mtim.Unix()); at.After(changed) {
			changed = at
		}
	}
	return least, changed
}

func (f *field) verify() {
	check := verifyCopy
	if shape := contenders[f.contender].raw; shape != nil {
		check = func(got io.Reader, payload []byte) error { return verifyDatagrams(got, payload, shape.size(f.trial)) }
	}
	for i, out := range f.outputs {
		file, err := os.Open(out.Name())
		rig.Must(f, err)
		if err := errors.Join(check(file, f.payload), file.Close()); err != nil {
			f.Fatalf("the copy at %s is wrong: %v", f.receivers[i].Name, err)
		}
	}
}

func verifyCopy(got io.Reader, payload []byte) error {
	buffer := make([]byte, inputBuffer)
	at := 0
	for {
		n, err := got.Read(buffer)
		if !bytes.HasPrefix(payload[at:], buffer[:n]) {
			return fmt.Errorf("it differs between octets %d and %d", at, at+n)
		}
		at += n
		if errors.Is(err, io.EOF) && at == len(payload) {
			return nil
		} else if err != nil {
			return fmt.Errorf("after %d octets of %d: %w", at, len(payload), err)
		}
	}
}
