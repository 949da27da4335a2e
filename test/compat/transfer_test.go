//go:build compat

package compat

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestOldAndNewSendAndRecvPairUp(t *testing.T) {
	bothWays(t, "sends", func(t *testing.T, sender, receiver version) {
		s := newTree(t, sender, receiver)
		files := newTransfer(t, 4*rig.MiB)
		recv, _ := files.startRecv(receiver, s.Gateways[1].Host)
		if sent := files.complete(sender, s.Gateways[0].Host, recv); sent != files.size() {
			t.Errorf("sent %d octets of a file of %d", sent, files.size())
		}
	})
}

func TestARoomMixesOldAndNewReceivers(t *testing.T) {
	bothWays(t, "sends", func(t *testing.T, sender, other version) {
		h := newTree(t, today).Gateways[0].Host
		files := newTransfer(t, 4*rig.MiB)
		clear(files.content[rig.MiB:]) // zeros, which only a new receiver could do without
		rig.Must(t, os.WriteFile(filepath.Join(files.from, "image"), files.content, 0o644))
		rig.Must(t, os.Link(filepath.Join(files.from, "image"), filepath.Join(files.from, "twin")))
		second := files.elsewhere()
		first, _ := files.startRecv(sender, h)
		recv, _ := second.startRecv(other, h)
		flags := []string{"--receivers", "2"}
		if sender == today {
			flags = append(flags, "--leave-behind", "--owners", "--xattrs", "--hard-links")
		}
		if sent := files.complete(sender, h, first, flags...); sent != 2*files.size() {
			t.Errorf("sent %d octets for two names of %d", sent, files.size())
		}
		second.expectCopy(recv, "twin")
	})
}

func TestAnOldReceiverJoinsATransferThatBeganWithoutDigests(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		h := newTree(t, today).Gateways[0].Host
		files := newTransfer(t, 4*rig.MiB)
		first, _ := files.startRecv(today, h)
		send, _ := files.startSend(today, h, "--rate", "2MB")
		lab.Eventually(t, "the transfer has begun", func() bool { return files.partSize() > 0 })
		send.Signal(syscall.SIGSTOP)
		second := files.elsewhere()
		late, _ := second.startRecv(old, h)
		send.Signal(syscall.SIGCONT)
		rig.Must(t, send.Wait())
		files.expectCopy(first)
		second.expectCopy(late)
	})
}

func TestPipesWorkWithTheRelease(t *testing.T) {
	bothWays(t, "sends", func(t *testing.T, sender, receiver version) {
		h := newTree(t, today).Gateways[0].Host
		files := newTransfer(t, rig.MiB)
		clear(files.content[:rig.MiB/2])
		kept, _ := files.startRecv(receiver, h)
		piped, out := files.start(today, h, "recv", "--to", "-")
		send := sender.Command(t, "send", "--channel", "9", "--receivers", "2", "-")
		send.Stdin = bytes.NewReader(files.content)
		rig.Must(t, h.Start(send).Wait())
		rig.Must(t, kept.Wait())
		rig.Must(t, piped.Wait())
		got, err := os.ReadFile(filepath.Join(files.to, "stdin"))
		if !bytes.Equal(got, files.content) || !bytes.Equal(out.Bytes(), files.content) {
			t.Errorf("%d and %d octets came that are not the %d sent: %v", len(got), out.Len(), files.size(), err)
		}
	})
}

func TestAnOldReceiverConnectsToASenderThatListens(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		lan := lab.New(t)
		from, to := lan.AddHost("from"), lan.AddHost("to")
		files := newTransfer(t, rig.MiB)
		send, _ := files.startSend(today, from, "--listen", ":1504", "--insecure")
		send.AwaitLog("listening")
		recv, _ := files.start(old, to, "recv", "--dir", files.to, "--count", "1", "--connect", "map://"+from.IPv4.String(), "--insecure")
		rig.Must(t, send.Wait())
		files.expectCopy(recv)
	})
}

func TestACheckpointOfTheReleaseResumes(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		for name, c := range map[string]struct{ send, recv, thenSend, thenRecv version }{
			"by today's":                         {old, old, today, today},
			"by today's from the release":        {old, old, old, today},
			"of today's by the release":          {old, today, today, old},
			"of today's alone, from the release": {today, today, old, today},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				h := newTree(t, today).Gateways[0].Host
				files := newTransfer(t, 16*rig.MiB)
				files.killHalfway(h, c.send, c.recv)
				recv, _ := files.startRecv(c.thenRecv, h)
				// The last block that was written may not have reached the checkpoint.
				if sent := files.complete(c.thenSend, h, recv); sent == 0 || sent > files.size()*3/4 {
					t.Errorf("sent %d octets of %d, though half had arrived", sent, files.size())
				}
			})
		}
	})
}

func (f *transfer) killHalfway(h *lab.Host, sender, receiver version) {
	recv, _ := f.startRecv(receiver, h)
	send, _ := f.startSend(sender, h, "--rate", "4MB")
	lab.Eventually(f.t, "half of the file has arrived", func() bool { return f.partSize() >= f.size()/2 })
	for _, p := range []*lab.Process{recv, send} {
		p.Signal(syscall.SIGKILL)
		if p.Wait() == nil {
			f.t.Fatalf("%s finished before it was killed", p)
		}
	}
}

// A transfer is a directory to send, which holds a file, an empty file and a link,
// and a directory to receive it in.
type transfer struct {
	t        *testing.T
	content  []byte
	from, to string
}

func newTransfer(t *testing.T, size int) *transfer {
	f := &transfer{t: t, content: make([]byte, size), from: filepath.Join(t.TempDir(), "tree"), to: t.TempDir()}
	_, _ = rand.NewChaCha8([32]byte{}).Read(f.content) // it never fails
	rig.Must(t, os.Mkdir(f.from, 0o755))
	rig.Must(t, os.WriteFile(filepath.Join(f.from, "image"), f.content, 0o644))
	rig.Must(t, os.WriteFile(filepath.Join(f.from, "empty"), nil, 0o644))
	rig.Must(t, os.Symlink("image", filepath.Join(f.from, "link")))
	return f
}

func (f *transfer) size() int64 { return int64(len(f.content)) }

// start runs a command. Its output may be read once it has ended.
func (f *transfer) start(v version, h *lab.Host, command string, args ...string) (*lab.Process, *bytes.Buffer) {
	cmd := v.Command(f.t, slices.Concat([]string{command, "--json", "--channel", "9"}, args)...)
	out := new(bytes.Buffer)
	cmd.Stdout = out
	return h.Start(cmd), out
}

func (f *transfer) startRecv(v version, h *lab.Host) (*lab.Process, *bytes.Buffer) {
	p, out := f.start(v, h, "recv", "--dir", f.to, "--count", "1")
	p.AwaitLog("joined")
	return p, out
}

func (f *transfer) startSend(v version, h *lab.Host, flags ...string) (*lab.Process, *bytes.Buffer) {
	return f.start(v, h, "send", append(flags, f.from)...)
}

// partSize is the size of the largest file in a hidden directory of the receiver's.
func (f *transfer) partSize() int64 {
	parts, err := filepath.Glob(filepath.Join(f.to, ".*", "*"))
	rig.Must(f.t, err)
	var largest int64
	for _, part := range parts {
		if info, err := os.Stat(part); err == nil {
			largest = max(largest, info.Size())
		}
	}
	return largest
}

// complete sends to a waiting recv, checks the copy, and returns how many octets of data were sent.
func (f *transfer) complete(sender version, h *lab.Host, recv *lab.Process, flags ...string) int64 {
	t := f.t
	t.Helper()
	send, out := f.startSend(sender, h, flags...)
	rig.Must(t, send.Wait())
	f.expectCopy(recv)
	var result struct{ Sent int64 }
	rig.Must(t, json.Unmarshal(out.Bytes(), &result))
	return result.Sent
}

// expectCopy waits for a recv, and checks what it has, with any further names of the file.
func (f *transfer) expectCopy(recv *lab.Process, names ...string) {
	f.t.Helper()
	rig.Must(f.t, recv.Wait())
	contents := map[string][]byte{"image": f.content, "link": f.content, "empty": nil}
	for _, name := range names {
		contents[name] = f.content
	}
	for name, want := range contents {
		got, err := os.ReadFile(filepath.Join(f.to, "tree", name))
		if err != nil || !bytes.Equal(got, want) {
			f.t.Errorf("%s has %d octets that are not the %d sent: %v", name, len(got), len(want), err)
		}
	}
}

// elsewhere returns the same transfer, into another directory.
func (f *transfer) elsewhere() *transfer {
	other := *f
	other.to = f.t.TempDir()
	return &other
}
