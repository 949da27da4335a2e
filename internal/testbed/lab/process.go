package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

// A Process is a command running in a host.
type Process struct {
	host *Host
	cmd  *exec.Cmd
	log  tail
	done chan struct{}
	err  error // set before done closes
}

// Start runs cmd inside the host. The process is killed at the end of the
// test, or if the test binary dies. Unless cmd.Stderr is set, its standard
// error is kept for [Process.Log], and printed if the test fails.
func (h *Host) Start(cmd *exec.Cmd) *Process {
	t := h.lan.t
	t.Helper()
	p := &Process{host: h, cmd: cmd, done: make(chan struct{})}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.log
	}
	started := make(chan struct{})
	go func() {
		defer close(p.done)
		p.err = h.run(cmd, func() { close(started) })
	}()
	select {
	case <-started:
	case <-p.done:
		if cmd.Process == nil {
			t.Fatalf("lab: start %s: %v", p, p.err)
		}
	}
	t.Cleanup(func() {
		state := "still running"
		if p.Exited() {
			state = cmd.ProcessState.String()
		}
		p.Signal(syscall.SIGKILL)
		<-p.done
		if t.Failed() {
			t.Logf("%s (%s):\n%s", p, state, p.Log())
		}
	})
	return p
}

// Output runs cmd inside the host to its end and returns its standard output.
// An error includes its standard error. Any goroutine may call it.
func (h *Host) Output(cmd *exec.Cmd) ([]byte, error) {
	var stdout, stderr strings.Builder
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := h.run(cmd, func() {}); err != nil {
		return []byte(stdout.String()), fmt.Errorf("%s in %s: %w: %s", cmd, h.Name, err, strings.TrimSpace(stderr.String()))
	}
	return []byte(stdout.String()), nil
}

// run keeps its thread until the command ends: the signal for a parent's
// death follows the thread that started the child, not the process.
func (h *Host) run(cmd *exec.Cmd, started func()) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	cmd.WaitDelay = Patience // for grandchildren that hold its pipes
	return h.ns.do(func() error {
		if err := cmd.Start(); err != nil {
			return err
		}
		started()
		return cmd.Wait()
	})
}

// String gives the host and the command line.
func (p *Process) String() string {
	return fmt.Sprintf("%s: %s %s", p.host.Name, filepath.Base(p.cmd.Path), strings.Join(p.cmd.Args[1:], " "))
}

// Log returns the end of what the process has written to standard error.
func (p *Process) Log() string { return p.log.String() }

// AwaitLog waits until the process has written the text to standard error.
func (p *Process) AwaitLog(text string) {
	t := p.host.lan.t
	t.Helper()
	Eventually(t, fmt.Sprintf("%s says %q", p, text), func() bool {
		exited := p.Exited() // before the log is read, so that no last word is missed
		said := strings.Contains(p.Log(), text)
		if exited && !said {
			t.Fatalf("%s ended without saying %q", p, text)
		}
		return said
	})
}

// PID is the id of the process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait returns the error of the process once it has ended, nil for status 0.
// It fails the test after [Patience].
func (p *Process) Wait() error {
	t := p.host.lan.t
	t.Helper()
	select {
	case <-p.done:
	case <-time.After(Patience):
		t.Fatalf("%s has not ended after %v", p, Patience)
	}
	return p.err
}

// Signal sends sig to the process, unless it has ended. After SIGSTOP it waits until the process
// is still: on a busy machine, some threads run on for a while.
func (p *Process) Signal(sig syscall.Signal) {
	p.host.lan.t.Helper()
	if err := p.cmd.Process.Signal(sig); !errors.Is(err, os.ErrProcessDone) {
		p.host.lan.check("signal "+p.String(), err)
	}
	if sig == syscall.SIGSTOP {
		Eventually(p.host.lan.t, p.String()+" has stopped", func() bool { return p.Exited() || p.stopped() })
	}
}

// stopped reports whether every thread has.
func (p *Process) stopped() bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", p.PID())) // the pattern is sound
	for _, thread := range threads {
		status, err := os.ReadFile(thread)
		if err == nil && !strings.Contains(string(status), "\nState:\tT") {
			return false
		}
	}
	return true
}

// RSS is the resident memory of the running process, in octets.
func (p *Process) RSS() int64 {
	p.host.lan.t.Helper()
	return p.memory("VmRSS")
}

// PeakRSS is the most that RSS has been.
func (p *Process) PeakRSS() int64 {
	p.host.lan.t.Helper()
	return p.memory("VmHWM")
}

func (p *Process) memory(field string) int64 {
	p.host.lan.t.Helper()
	var kib int64
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err == nil {
		_, value, _ := strings.Cut(string(status), field+":")
		_, err = fmt.Sscan(value, &kib)
	}
	p.host.lan.check("read "+field+" of "+p.String(), err)
	return kib << 10
}

// A tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(b []byte) (int, error) {
	const keep = 64 << 10
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, b...)
	if len(t.text) > 2*keep {
		t.text = append(t.text[:0], t.text[len(t.text)-keep:]...)
	}
	return len(b), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.text)
}
