//go:build system

package host

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// bootScript runs in mount and process namespaces of its own, with an empty folder, two packages, and
// the control groups to join. The container gets this machine's /usr under an overlay, and an
// /etc that enables nothing. Without a machine id, systemd would enable every unit.
const bootScript = `
mount -t proc proc /proc
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs "$1"
cd "$1"
mkdir -p upper work root/usr root/etc root/var/lib/dpkg root/var/log root/root
mount -t overlay overlay -o "lowerdir=/usr,upperdir=$1/upper,workdir=$1/work" root/usr
rm -f root/usr/sbin/policy-rc.d
for name in bin sbin lib lib64; do ln -s usr/$name root/$name; done
ln -s ../usr/lib/os-release root/etc/os-release
systemd-id128 new >root/etc/machine-id
systemd-sysusers --root="$1/root" >/dev/null 2>&1
cp "$2" root/root/mapgw.deb
cp "$3" root/root/released.deb
shift 3
for group; do echo $$ >"$group/cgroup.procs"; done
exec systemd-nspawn --quiet --register=no --keep-unit --directory=root --machine=mapgw-test --console=pipe \
	--link-journal=no --resolv-conf=off --timezone=off --capability=CAP_NET_ADMIN --boot systemd.unit=basic.target
`

// A container is a booted systemd, whose network is that of a host of the lab.
type container struct {
	t    *testing.T
	init string // the id of its first process, as this machine has it
}

func boot(t *testing.T, h *lab.Host) *container {
	args := []string{"-ec", bootScript, "boot", t.TempDir(), deb(t, runtime.GOARCH), debIn(t, releasedFolder, runtime.GOARCH)}
	cmd := exec.Command("sh", append(args, controlGroups(t)...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS}
	nspawn := h.Start(cmd) // It is the first process of its namespace, so the container dies with it.
	c := &container{t: t}
	lab.Eventually(t, "the container has booted", func() bool {
		if nspawn.Exited() {
			t.Fatal("systemd-nspawn has ended")
		}
		c.init = firstProcess(nspawn.PID())
		if c.init == "" {
			return false
		}
		_, err := c.try("systemctl is-active basic.target")
		return err == nil
	})
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := c.try("journalctl --no-pager -n 60")
			t.Log(journal)
		}
	})
	return c
}

// firstProcess returns the child that has become systemd, or the empty string.
func firstProcess(parent int) string {
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", parent))
	for child := range strings.FieldsSeq(string(children)) {
		if name, _ := os.ReadFile("/proc/" + child + "/comm"); string(name) == "systemd\n" {
			return child
		}
	}
	return ""
}

// controlGroups makes a group for the container below the test's own, in each hierarchy that
// systemd manages, and removes it at the end.
func controlGroups(t *testing.T) (made []string) {
	name := fmt.Sprint("mapgw-", t.Name(), "-", os.Getpid()) // systemd-nspawn wants the same in each
	mounts := map[string][]string{"": {"/sys/fs/cgroup", "/sys/fs/cgroup/unified"}, "name=systemd": {"/sys/fs/cgroup/systemd"}}
	for line := range strings.Lines(read(t, "/proc/self/cgroup")) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		for _, mount := range mounts[parts[1]] {
			own := filepath.Join(mount, parts[2])
			if _, err := os.Stat(filepath.Join(own, "cgroup.procs")); err != nil {
				continue
			}
			group := filepath.Join(own, name)
			rig.Must(t, os.Mkdir(group, 0o755))
			t.Cleanup(func() {
				lab.Eventually(t, "the container's processes have ended", func() bool { return removeGroup(group) == nil })
			})
			made = append(made, group)
		}
	}
	return made
}

func removeGroup(group string) error {
	var folders []string
	err := filepath.WalkDir(group, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() {
			folders = append(folders, path)
		}
		return err
	})
	for _, folder := range slices.Backward(folders) {
		err = errors.Join(err, os.Remove(folder))
	}
	return err
}

// try runs a shell command in the container as root, and returns all that it printed.
func (c *container) try(script string) (string, error) {
	cmd := exec.Command("nsenter", "--target", c.init, "--all", "--root", "--wd", "sh", "-ec", script)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin"}
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func (c *container) run(script string) string {
	c.t.Helper()
	out, err := c.try(script)
	if err != nil {
		c.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return out
}

// await repeats a command until it prints the text.
func (c *container) await(script, text string) {
	c.t.Helper()
	lab.Eventually(c.t, fmt.Sprintf("%s prints %q", script, text), func() bool {
		out, _ := c.try(script)
		return strings.Contains(out, text)
	})
}
