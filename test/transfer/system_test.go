//go:build system

package transfer

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/services/transfer"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestEachFileIsSyncedOnFUSE(t *testing.T) {
	const files = 200
	f := newFleet(t, "listen", 1)
	for i := range files {
		f.write(fmt.Sprintf("tree/%d/%d", i%20, i), byte(i), 100)
	}
	r := f.receivers[0]
	var requests bytes.Buffer
	bindfs := exec.Command("bindfs", "-d", t.TempDir(), r.dir)
	bindfs.Stderr = &requests
	daemon := r.host.Start(bindfs)
	lab.Eventually(t, "FUSE is mounted", func() bool {
		var stat unix.Statfs_t
		return unix.Statfs(r.dir, &stat) == nil && stat.Type == unix.FUSE_SUPER_MAGIC
	})
	t.Cleanup(func() { _ = unix.Unmount(r.dir, unix.MNT_DETACH) }) // if the test fails early
	f.start(r)
	_, err := f.send(filepath.Join(f.src, "tree")).finish()
	rig.Must(t, err)
	rig.Must(t, r.Wait())
	run(t, "diff", "-r", f.src, r.dir) // bindfs rounds times
	rig.Must(t, unix.Unmount(r.dir, 0))
	rig.Must(t, daemon.Wait())
	if synced := strings.Count(requests.String(), "opcode: FSYNC ("); synced < files {
		t.Errorf("%d of %d files were synced", synced, files)
	}
}

func TestOwnersAndCapabilitiesAreKept(t *testing.T) {
	f := newFleet(t, "listen", 1)
	program := f.write("tree/program", 1, 100)
	rig.Must(t, os.Symlink("program", filepath.Join(f.src, "tree/link")))
	run(t, "chown", "-Rh", "1234:5678", filepath.Dir(program))
	run(t, "chmod", "6755", program)
	netRaw := "\x01\x00\x00\x02\x00\x20" + strings.Repeat("\x00", 14)
	rig.Must(t, unix.Setxattr(program, "security.capability", []byte(netRaw), 0))
	r := f.receivers[0]
	f.startTo(r, "", "--dir", r.dir, "--count", "1", "--owners", "--xattrs")
	f.send("--owners", "--xattrs", filepath.Dir(program)).succeed()
	if got := run(t, "find", r.dir, "-mindepth", "1", "-printf", "%U:%G "); got != "1234:5678 1234:5678 1234:5678" {
		t.Errorf("the owners are %s", got)
	}
	got := make([]byte, len(netRaw))
	if _, err := unix.Getxattr(filepath.Join(r.dir, "tree/program"), "security.capability", got); string(got) != netRaw {
		t.Errorf("the capabilities are %q: %v", got, err)
	}
}

// statefulFirewall admits answers, and what the further rules do.
func statefulFirewall(t *testing.T, h *lab.Host, rules string) {
	nft := exec.Command("nft", "-f", "-")
	nft.Stdin = strings.NewReader(`flush ruleset
		table inet filter { chain input { type filter hook input priority filter; policy drop
			iif lo accept
			ct state established,related accept
			` + rules + `
		}; }`)
	_, err := h.Output(nft)
	rig.Must(t, err)
}

func TestBehindStatefulFirewallsItWorksAndSaysWhatToOpen(t *testing.T) {
	f := newFleet(t, "listen", 2)
	closed, opened := f.receivers[0], f.receivers[1]
	statefulFirewall(t, f.from, "")
	statefulFirewall(t, closed.host, "")
	statefulFirewall(t, opened.host, "udp dport 1504 accept")
	s := f.send(f.write("image", 1, 16*megabyte))
	s.AwaitLog("open TCP port 1504 and UDP port 1507")
	f.start(f.receivers...)
	closed.AwaitLog("open that TCP port in its firewall")

	statefulFirewall(t, f.from, "tcp dport 1504 accept; udp dport 1507 accept")
	result, _ := s.succeed()
	closed.AwaitLog("open UDP port 1504")
	if result.Receivers[0].Path != transfer.Unicast || result.Receivers[1].Path != transfer.Multicast {
		t.Errorf("got %+v", result)
	}
}
