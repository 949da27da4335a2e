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
)

// measureTransfer times the payload from the outside, alike for all: from the
// sender's link counter to the last write to the slowest receiver's file.
func measureTransfer(t *trial) figures {
	f := newField(t)
	f.openFiles()
	start := contenders[t.contender].setUp(f)
	if t.loss > 0 {
		for _, h := range f.receivers {
			h.Lose(t.loss)
		}
	}
	var lastWrite func() time.Time
	if t.contender == uftp {
		lastWrite = f.watchWrites()
	}
	f.warmMemory()
	allBefore := f.lan.Sent()
	ownBefore := f.source.Sent()
	began := time.Now()
	p := start()
	f.poll(p, "the payload begins to leave", 500*time.Microsecond, func() bool {
		now := time.Now()
		if f.source.Sent()-ownBefore > handshakeOctets {
			return true
		}
		began = now // the last moment at which it had not
		return false
	})
	f.poll(p, "every copy is complete", 10*time.Millisecond, func() bool {
		least, changed := f.progress()
		switch t.contender {
		case raw:
			return p.Exited() && time.Since(changed) > rawSilence
		case uftp: // it writes out of order, so a full size proves nothing
			return p.Exited()
		}
		return least >= int64(len(t.payload))
	})
	own := f.source.Sent() - ownBefore
	all := f.lan.Sent() - allBefore
	least, ended := f.progress()
	if lastWrite != nil {
		ended = lastWrite()
	}
	f.finish()
	f.verify()

	return t.transferFigures(least, ended.Sub(began), own, all)
}

// transferFigures takes the size of the smallest copy, and the octets sent by the sender's host and by all.
func (t *trial) transferFigures(least int64, took time.Duration, own, all uint64) figures {
	size := float64(len(t.payload))
	seconds := took.Seconds()
	if seconds <= 0 {
		t.Fatal("the transfer was too short to time; raise -mb")
	}
	result := figures{goodput: float64(least) / megabyte / seconds, senderCost: float64(own) / size, totalCost: float64(all) / size}
	if t.name == caseSmall || t.name == caseChannels {
		result[messageRate] = size / float64(t.message) / seconds
	}
	if t.contender == raw {
		result[delivered] = 100 * float64(least) / size
	}
	return result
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
	if f.contender == raw {
		check = verifyDatagrams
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
