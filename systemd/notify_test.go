package systemd_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/mapgw/mapgw/systemd"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// listen makes a notify socket, and returns a function that gives its next message.
func listen(t *testing.T) func() string {
	path := filepath.Join(t.TempDir(), "n")
	conn, err := net.ListenPacket("unixgram", path)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	t.Setenv("NOTIFY_SOCKET", path)
	return func() string {
		t.Helper()
		b := make([]byte, 8192)
		must(t, conn.SetReadDeadline(time.Now().Add(time.Minute)))
		n, _, err := conn.ReadFrom(b)
		must(t, err)
		return string(b[:n])
	}
}

func TestMessages(t *testing.T) {
	next := listen(t)
	must(t, errors.Join(systemd.Ready("serving"), systemd.Reloading(), systemd.Status("bad\nMAINPID=1\u202e"), systemd.Stopping()))
	for _, want := range []string{"READY=1\nSTATUS=serving", `RELOADING=1\nMONOTONIC_USEC=\d+`, `STATUS=bad MAINPID=1\\u202e`, "STOPPING=1"} {
		if got := next(); !regexp.MustCompile("^" + want + "$").MatchString(got) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	must(t, systemd.Ready(strings.Repeat("€", 5000)))
	if got := next(); len(got) > 4096 || !utf8.ValidString(got) {
		t.Errorf("systemd would drop this message of %d octets", len(got))
	}
}

func TestOutsideSystemd(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "")
	t.Setenv("WATCHDOG_USEC", "")
	must(t, systemd.Ready("serving"))
	must(t, systemd.Watchdog(t.Context(), nil))
}

func TestFaultyEnvironment(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", filepath.Join(t.TempDir(), "absent"))
	t.Setenv("WATCHDOG_USEC", "soon")
	if systemd.Ready("serving") == nil || systemd.Watchdog(t.Context(), nil) == nil {
		t.Error("no error")
	}
}

func TestWatchdogIsFedOnlyWhileAlive(t *testing.T) {
	next := listen(t)
	t.Setenv("WATCHDOG_USEC", "20000")
	t.Setenv("WATCHDOG_PID", strconv.Itoa(os.Getpid()))
	ctx, cancel := context.WithCancel(t.Context())
	calls := 0
	must(t, systemd.Watchdog(ctx, func(check context.Context) error {
		calls++
		switch calls {
		case 1, 4:
			return nil
		case 2:
			<-check.Done() // stuck
		case 5:
			cancel()
		}
		return errors.New("unwell")
	}))
	must(t, systemd.Stopping())
	if got := []string{next(), next(), next()}; strings.Join(got, " ") != "WATCHDOG=1 WATCHDOG=1 STOPPING=1" {
		t.Errorf("got %q", got)
	}
}
