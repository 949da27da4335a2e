package transfer

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// smallDiskVariable makes the test binary mount a small disk on the directory
// that it names, and then become the program in its arguments.
const smallDiskVariable = "MAPGW_TEST_SMALL_DISK"

func TestMain(m *testing.M) {
	dir := os.Getenv(smallDiskVariable)
	if dir == "" {
		rig.Main(m)
		return
	}
	err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=2m")
	if err == nil {
		err = syscall.Exec(os.Args[1], os.Args[1:], os.Environ())
	}
	fmt.Fprintln(os.Stderr, "run on a small disk:", err)
	os.Exit(1)
}

// onSmallDisk gives cmd a mount namespace of its own, in which dir holds 2 MiB.
func onSmallDisk(cmd *exec.Cmd, dir string) *exec.Cmd {
	wrapped := exec.Command("/proc/self/exe", cmd.Args...)
	wrapped.Env = append(os.Environ(), smallDiskVariable+"="+dir)
	wrapped.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	return wrapped
}
