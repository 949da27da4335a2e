package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
)

// outerVariable passes the machine's network namespace to the second run of
// the test binary, which can then tell that it has left it.
const outerVariable = "MAPGW_LAB_OUTER_NETNS"

// Main runs the tests in a fresh network namespace and exits. Call it from TestMain.
func Main(m *testing.M) { os.Exit(Run(m)) }

// Run is [Main] for a TestMain that has more to do: it returns the exit
// status. TestMain then runs twice, first outside the lab; see [Inside].
func Run(m *testing.M) int {
	if !Inside() {
		return runAgain()
	}
	// A security module may allow the namespace and withhold its capabilities.
	if err := raiseLoopback(); err != nil {
		fmt.Fprintln(os.Stderr, forbidden(err, os.ReadFile))
		return 1
	}
	return m.Run()
}

// Inside reports whether this process runs in the namespace that [Run] made.
func Inside() bool {
	outer := os.Getenv(outerVariable)
	current, err := namespaceID()
	return err == nil && outer != "" && outer != current
}

func namespaceID() (string, error) { return os.Readlink("/proc/thread-self/ns/net") }

// runAgain runs the test binary as a child in the new namespaces, because a
// process with several threads cannot enter a user namespace.
func runAgain() int {
	// The child is killed when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	cmd, err := startAgain(os.Geteuid() != 0)
	if errors.Is(err, syscall.EPERM) && os.Geteuid() == 0 {
		cmd, err = startAgain(true) // root in a container may lack CAP_SYS_ADMIN
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, forbidden(err, os.ReadFile))
		return 1
	}
	err = cmd.Wait()
	if status := cmd.ProcessState.ExitCode(); status >= 0 {
		return status
	}
	fmt.Fprintln(os.Stderr, "lab: the tests ended early:", err)
	return 1
}

func startAgain(userNamespace bool) (*exec.Cmd, error) {
	outer, err := namespaceID()
	if err != nil {
		return nil, err
	}
	cmd := &exec.Cmd{
		Path:        "/proc/self/exe",
		Args:        os.Args,
		Env:         append(os.Environ(), outerVariable+"="+outer),
		Stdin:       os.Stdin,
		Stdout:      os.Stdout,
		Stderr:      os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL},
	}
	if userNamespace {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return cmd, cmd.Start()
}
