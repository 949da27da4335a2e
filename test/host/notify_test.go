package host

import (
	"net"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestSystemdIsToldEachChangeOfState(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "notify")
	socket, err := net.ListenPacket("unixgram", path)
	rig.Must(t, err)
	defer socket.Close()
	// expect reads on to the next change of state, and returns its message.
	expect := func(want string) string {
		t.Helper()
		rig.Must(t, socket.SetReadDeadline(time.Now().Add(lab.Patience)))
		for b := make([]byte, 4096); ; {
			n, _, err := socket.ReadFrom(b)
			if err != nil {
				t.Fatalf("no %s: %v", want, err)
			}
			lines := strings.Split(string(b[:n]), "\n")
			if slices.Contains(lines, want) {
				return string(b[:n])
			}
			if lines[0] != "WATCHDOG=1" && !strings.HasPrefix(lines[0], "STATUS=") {
				t.Fatalf("got %q before %s", lines, want)
			}
		}
	}

	// A gateway with no interface yet must not hold up the boot.
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("gw")
	h.Remove()
	config := rig.Config{Name: "gw"}.String()
	g := site.Add(h, config)
	g.Env = []string{"NOTIFY_SOCKET=" + path, "WATCHDOG_USEC=400000"}
	g.Launch()
	if message := expect("READY=1"); !strings.Contains(message, "STATUS=") {
		t.Errorf("no status in %q", message)
	}
	if _, _, err := g.Get("/healthz"); err != nil {
		t.Errorf("ready, but not listening: %v", err)
	}
	for range 3 {
		expect("WATCHDOG=1")
	}

	for _, text := range []string{config, "not TOML"} {
		g.Configure(text)
		g.Signal(syscall.SIGHUP)
		if message := expect("RELOADING=1"); !strings.Contains(message, "\nMONOTONIC_USEC=") {
			t.Errorf("no time in %q", message)
		}
		expect("READY=1")
		expect("WATCHDOG=1")
	}

	g.Signal(syscall.SIGTERM)
	expect("STOPPING=1")
	// A full socket would block the gateway, so read until it has gone.
	go func() {
		for b := make([]byte, 4096); ; {
			if _, _, err := socket.ReadFrom(b); err != nil {
				return
			}
		}
	}()
	rig.Must(t, g.Wait())
}
