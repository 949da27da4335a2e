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

func TestACheckpointOfTheReleaseResumes(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		h := newTree(t, today).Gateways[0].Host
		files := newTransfer(t, 16*rig.MiB)
		recv, _ := files.startRecv(old, h)
		send, _ := files.startSend(old, h, "--rate", "4MB")
		lab.Eventually(t, "half of the file has arrived", func() bool { return files.partSize() >= files.size()/2 })
		for _, p := range []*lab.Process{recv, send} {
			p.Signal(syscall.SIGKILL)
			if p.Wait() == nil {
				t.Fatalf("%s finished before it was killed", p)
			}
		}

		recv, _ = files.startRecv(today, h)
		sent := files.complete(today, h, recv)
		t.Logf("sent %d octets of %d", sent, files.size())
		// The last block that was written may not have reached the checkpoint.
		if sent == 0 || sent > files.size()*3/4 {
			t.Errorf("sent %d octets of %d, though half had arrived", sent, files.size())
		}
	})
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
func (f *transfer) complete(sender version, h *lab.Host, recv *lab.Process) int64 {
	t := f.t
	t.Helper()
	send, out := f.startSend(sender, h)
	rig.Must(t, send.Wait())
	rig.Must(t, recv.Wait())
	for name, want := range map[string][]byte{"image": f.content, "link": f.content, "empty": nil} {
		got, err := os.ReadFile(filepath.Join(f.to, "tree", name))
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s has %d octets that are not the %d sent: %v", name, len(got), len(want), err)
		}
	}
	var result struct{ Sent int64 }
	rig.Must(t, json.Unmarshal(out.Bytes(), &result))
	return result.Sent
}
