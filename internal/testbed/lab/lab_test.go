package lab

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// roleVariable makes the test binary act as a program for the lab to run.
const roleVariable = "MAPGW_LAB_TEST_ROLE"

const ballast = 32 << 20

func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "addresses":
		fmt.Println(net.InterfaceAddrs())
	case "fail":
		fmt.Fprintln(os.Stderr, "out of order")
		os.Exit(3)
	case "hold":
		held := bytes.Repeat([]byte{1}, ballast)
		fmt.Fprintln(os.Stderr, "holding")
		time.Sleep(2 * Patience)
		fmt.Println(bytes.Count(held, []byte{1}))
	default:
		Main(m)
	}
}

func role(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.Command(self, args...)
	cmd.Env = append(os.Environ(), roleVariable+"="+name)
	return cmd
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheTestBinarySeesNoLinkOfTheMachineOrOfALAN(t *testing.T) {
	New(t).AddHost("a").Do(func() {})
	interfaces, err := net.Interfaces()
	must(t, err)
	for _, ifi := range interfaces {
		if up := ifi.Flags&net.FlagUp != 0; up != (ifi.Name == "lo") {
			t.Errorf("%s has flags %v; only lo should be up", ifi.Name, ifi.Flags)
		}
	}
}

// transfer sends size octets by TCP from a to b at the given address.
func transfer(t *testing.T, a, b *Host, addr netip.Addr, size int) {
	t.Helper()
	var ln *net.TCPListener
	b.Do(func() {
		var err error
		ln, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
		must(t, err)
	})
	defer ln.Close()
	out, err := a.Dial(t.Context(), "tcp", ln.Addr().(*net.TCPAddr).AddrPort())
	must(t, err)
	sent := make(chan error)
	go func() {
		_, err := out.Write(make([]byte, size))
		sent <- errors.Join(err, out.Close())
	}()
	in, err := ln.Accept()
	must(t, err)
	defer in.Close()
	n, err := io.Copy(io.Discard, in)
	must(t, errors.Join(err, <-sent))
	if n != int64(size) {
		t.Fatalf("%d of %d octets arrived", n, size)
	}
}

func TestSentCountsTheHeadersOfEveryPacket(t *testing.T) {
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	for _, addr := range []netip.Addr{b.IPv4, b.IPv6} {
		const size = 1 << 20
		before := a.Sent()
		transfer(t, a, b, addr, size)
		if got, least := a.Sent()-before, uint64(size+size/MTU*(14+20+20)); got < least {
			t.Errorf("to %s: counted %d octets, want at least %d", addr, got, least)
		}
	}
	if onlyA := a.Sent(); lan.Sent() <= onlyA {
		t.Error("the total leaves out the acknowledgements")
	}
}

func TestShapeLimitsTheRate(t *testing.T) {
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	a.Shape(8_000_000)
	start := time.Now()
	transfer(t, a, b, b.IPv4, 300_000)
	// A loaded machine can only make it slower.
	if took := time.Since(start); took < 250*time.Millisecond {
		t.Errorf("300 kB at 1 MB/s took only %v", took)
	}
}

func TestCommandsRunInTheirHost(t *testing.T) {
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	out, err := b.Output(role(t, "addresses"))
	must(t, err)
	if s := string(out); !strings.Contains(s, "198.18.0.2/24") || !strings.Contains(s, "2001:db8::2/64") || strings.Contains(s, a.IPv4.String()) {
		t.Errorf("a command in b saw %s", s)
	}
	if _, err := a.Output(role(t, "fail")); err == nil || !strings.Contains(err.Error(), "out of order") {
		t.Errorf("Output of a failing command: %v", err)
	}
	p := a.Start(role(t, "fail"))
	if exit, ok := errors.AsType[*exec.ExitError](p.Wait()); !ok || exit.ExitCode() != 3 || p.Log() != "out of order\n" {
		t.Errorf("a failing command gave %v and the log %q", p.Wait(), p.Log())
	}
}

func TestAProcessIsMeasuredAndEndsWithItsTest(t *testing.T) {
	var p *Process
	t.Run("owner", func(t *testing.T) {
		p = New(t).AddHost("a").Start(role(t, "hold"))
		Eventually(t, "it holds its memory", func() bool { return strings.Contains(p.Log(), "holding") })
		if rss, peak := p.RSS(), p.PeakRSS(); min(rss, peak) < ballast || max(rss, peak) > 32*ballast {
			t.Errorf("RSS %d and peak %d for a process that holds %d", rss, peak, ballast)
		}
	})
	if !p.Exited() {
		t.Error("the process outlived its test")
	}
}

func TestAProcessDiesWithTheTestBinary(t *testing.T) {
	if os.Getenv(roleVariable) == "parent" {
		cmd := role(t, "hold")
		p := New(t).AddHost("a").Start(cmd)
		fmt.Println(cmd.Process.Pid)
		t.Fatal(p.Wait())
	}
	parent := role(t, "parent", "-test.run=^"+t.Name()+"$")
	stdout, err := parent.StdoutPipe()
	must(t, err)
	p := New(t).AddHost("a").Start(parent)
	var pid int
	_, err = fmt.Fscan(bufio.NewReader(stdout), &pid)
	must(t, err)
	child, err := unix.PidfdOpen(pid, 0)
	must(t, err)
	defer unix.Close(child)
	p.Signal(syscall.SIGKILL)
	Eventually(t, "the orphan has ended", func() bool {
		n, _ := unix.Poll([]unix.PollFd{{Fd: int32(child), Events: unix.POLLIN}}, 0)
		return n == 1
	})
}

func TestOnlyNetworkSysctlsMayBeSet(t *testing.T) {
	if err := setSysctl("none.such", "1"); err == nil || !strings.Contains(err.Error(), "whole machine") {
		t.Errorf("got %v", err)
	}
}

func TestForbiddenNamesTheCauseAndTheFix(t *testing.T) {
	for _, c := range []struct{ path, value, want string }{
		{"/proc/sys/user/max_user_namespaces", "0\n", "sysctl -w user.max_user_namespaces=15000"},
		{"/proc/sys/kernel/unprivileged_userns_clone", "0\n", "sysctl -w kernel.unprivileged_userns_clone=1"},
		{"/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n", "sysctl -w kernel.apparmor_restrict_unprivileged_userns=0"},
		{"/proc/sys/kernel/unprivileged_userns_clone", "1\n", "seccomp"},
	} {
		err := forbidden(syscall.EPERM, func(path string) ([]byte, error) {
			if path != c.path {
				return nil, fs.ErrNotExist
			}
			return []byte(c.value), nil
		})
		if !errors.Is(err, syscall.EPERM) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s at %q: %v\nwant %q", c.path, c.value, err, c.want)
		}
	}
}
