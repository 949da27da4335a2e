//go:build system

package transfer

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, out)
	}
	return strings.TrimSpace(string(out))
}

// oldData fills a device, so that a part that is not written shows.
const oldData = "old data"

// newDevice makes a loop device that lasts until the end of the test.
func newDevice(t *testing.T, size int) string {
	file := filepath.Join(t.TempDir(), "disk")
	rig.Must(t, os.WriteFile(file, bytes.Repeat([]byte(oldData), size/len(oldData)), 0o600))
	return attach(t, file)
}

func attach(t *testing.T, file string) string {
	device := run(t, "losetup", "--find", "--show", file)
	t.Cleanup(func() { run(t, "losetup", "--detach", device) })
	return device
}

func expectOldData(t *testing.T, device string, from int) {
	t.Helper()
	content, err := os.ReadFile(device)
	rig.Must(t, err)
	if rest := content[from:]; len(rest) == 0 || bytes.Count(rest, []byte(oldData))*len(oldData) != len(rest) {
		t.Errorf("%s was written beyond %d", device, from)
	}
}

func TestASparseImageReachesADeviceAPipeAndADirectory(t *testing.T) {
	const size = 200 * rig.MiB
	f := newFleet(t, "listen", 3)
	image := f.writeImage(size)
	device, state := newDevice(t, size+rig.MiB), t.TempDir()
	f.start(f.receivers[0])
	f.startTo(f.receivers[1], `"$@" | cmp - `+image, "--to", "-")
	f.startTo(f.receivers[2], "", "--to", device, "--force", "--state-dir", state)
	s := f.send(image)
	result, err := s.finish()
	rig.Must(t, err)
	for _, r := range f.receivers {
		rig.Must(t, r.Wait())
	}
	f.expectWhole(f.receivers[0])
	run(t, "cmp", "-n", fmt.Sprint(size), image, device)
	expectOldData(t, device, size)
	wire := f.site.LAN.Sent() - s.before
	t.Logf("sent %d octets, which took %d on the wire", result.Sent, wire)
	if left, _ := os.ReadDir(state); wire > 15*rig.MiB || len(left) > 0 {
		t.Errorf("%d octets crossed the LAN, and %v is left of the checkpoint", wire, left)
	}
}

func TestAFileSystemGoesFromDeviceToDeviceDespiteAKill(t *testing.T) {
	const size, content = 64 * rig.MiB, 24 * megabyte
	f := newFleet(t, "listen", 1)
	f.write("files/noise", 1, content)
	image := filepath.Join(f.src, "image")
	run(t, "mkfs.ext4", "-q", "-d", filepath.Join(f.src, "files"), image, fmt.Sprint(size/rig.KiB, "k"))
	device := newDevice(t, size)
	state := filepath.Join(t.TempDir(), "not", "made", "yet")
	r := f.receivers[0]
	flags := []string{"--to", device, "--force", "--state-dir", state}
	f.startTo(r, "", flags...)
	s := f.send("--rate", "12MB", "--pause", "30s", attach(t, image))
	const halfOfRecords = content / 2 / (256 * rig.KiB) * 16
	s.watch(func() bool { return largest(filepath.Join(state, "*", "*.ckpt")) > halfOfRecords })
	r.Signal(syscall.SIGKILL)
	if r.Wait() == nil {
		t.Fatal("the receiver finished before it was killed")
	}
	f.startTo(r, "", flags...)
	result, err := s.finish()
	rig.Must(t, err)
	rig.Must(t, r.Wait())
	run(t, "e2fsck", "-fn", device)
	run(t, "cmp", image, device)
	t.Logf("sent %d octets for %d of content", result.Sent, content)
	if len(result.Receivers) != 1 || result.Sent > content*5/4 {
		t.Errorf("it did not resume: %+v", result)
	}
}

func TestADeviceThatChangesInMidSendTakesNoName(t *testing.T) {
	f := newFleet(t, "listen", 1)
	device := attach(t, f.write("image", 1, 8*rig.MiB))
	r := f.receivers[0]
	f.start(r)
	s := f.send("--rate", "4MB", device)
	s.awaitPart(r, rig.MiB)
	s.Signal(syscall.SIGSTOP)
	run(t, "dd", "if=/dev/zero", "of="+device, "count=1")
	s.Signal(syscall.SIGCONT)
	if _, err := s.finish(); err == nil || r.Wait() == nil || len(f.describe(r.dir)) > 0 {
		t.Errorf("send ended with %v, and %v arrived", err, f.describe(r.dir))
	}
	r.AwaitLog("the source changed")
}

func TestADeviceThatWillNotDoIsLeftAsItWas(t *testing.T) {
	f := newFleet(t, "listen", 1)
	r := f.receivers[0]
	refused := func(why string, flags ...string) {
		t.Helper()
		_, err := r.host.Output(f.command("recv", append(flags, "--timeout", "1m", "--state-dir", t.TempDir())...))
		if err == nil || !strings.Contains(err.Error(), "exit status 1") || !strings.Contains(err.Error(), why) {
			t.Errorf("recv %q ended with %v, want %q", flags, err, why)
		}
	}
	mounted, place := newDevice(t, 8*rig.MiB), t.TempDir()
	run(t, "mkfs.ext4", "-q", mounted)
	run(t, "mount", mounted, place)
	t.Cleanup(func() { run(t, "umount", place) })
	refused("mounted or in use", "--to", mounted, "--force")

	small := newDevice(t, rig.MiB)
	refused("add --force", "--to", small)
	f.startTo(r, "", "--to", small, "--force", "--state-dir", t.TempDir())
	r.AwaitLog("waiting for")
	refused("mounted or in use", "--to", small, "--force")
	image := f.write("image", 1, rig.MiB+1)
	if result, err := f.send(image).finish(); err == nil || r.Wait() == nil || result.Sent > 0 {
		t.Errorf("send ended with %v: %+v", err, result)
	}
	r.AwaitLog("is too small")

	run(t, "cp", "-a", small, filepath.Join(r.dir, "image"))
	f.startTo(r, "", "--dir", r.dir, "--force", "--count", "1")
	if _, err := f.send(image).finish(); err == nil || r.Wait() == nil {
		t.Error("a file took the place of a device")
	}
	r.AwaitLog("recv --to")
	expectOldData(t, small, 0)
}
