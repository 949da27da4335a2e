package host

import (
	"fmt"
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

// A manager is systemd's end of the notify socket.
type manager struct {
	t      *testing.T
	path   string
	socket net.PacketConn
}

func newManager(t *testing.T) manager {
	path := filepath.Join(t.TempDir(), "notify")
	socket, err := net.ListenPacket("unixgram", path)
	rig.Must(t, err)
	t.Cleanup(func() { socket.Close() })
	return manager{t, path, socket}
}

// expect reads on to the next change of state, and returns its message.
func (m manager) expect(want string) string {
	m.t.Helper()
	rig.Must(m.t, m.socket.SetReadDeadline(time.Now().Add(lab.Patience)))
	for b := make([]byte, 4096); ; {
		n, _, err := m.socket.ReadFrom(b)
		if err != nil {
			m.t.Fatalf("no %s: %v", want, err)
		}
		lines := strings.Split(string(b[:n]), "\n")
		if slices.Contains(lines, want) {
			return string(b[:n])
		}
		if lines[0] != "WATCHDOG=1" && !strings.HasPrefix(lines[0], "STATUS=") {
			m.t.Fatalf("got %q before %s", lines, want)
		}
	}
}

func TestTheServiceIsReadyOnceItHasItsPlace(t *testing.T) {
	t.Parallel()
	m := newManager(t)
	site := rig.NewSite(t, nil)
	top := site.LAN.AddHost("top")
	config := rig.Config{Uplink: "map://" + top.IPv4.String(), Name: "gw", Domain: "[limits]\nplace_timeout = '1m'"}
	g := site.Add(site.LAN.AddHost("gw"), config.String())
	g.Env = []string{"NOTIFY_SOCKET=" + m.path}
	g.Serve()
	awaitHealth(t, g, "looking for its place")
	g.Signal(syscall.SIGHUP)
	g.Process.AwaitLog("configuration reloaded")

	site.Join(top, rig.Config{})
	if message := m.expect("READY=1"); strings.Contains(message, "place") {
		t.Errorf("ready with %q", message)
	}
	awaitHealth(t, g, "")
}

func TestTheServiceStartsWithNoPeer(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	absent := site.LAN.AddHost("absent")
	for refuse, want := range map[bool]string{false: "serving alone", true: "refusing terminals"} {
		m := newManager(t)
		h := site.LAN.AddHost(fmt.Sprint("gw-", refuse))
		tables := fmt.Sprintf("refuse_alone = %v\n[limits]\nplace_timeout = '100ms'\n[cluster]\njoin = ['%s']", refuse, absent.IPv4)
		g := site.Add(h, rig.Config{Name: h.Name, Domain: tables}.String())
		g.Env = []string{"NOTIFY_SOCKET=" + m.path}
		g.Launch()
		if message := m.expect("READY=1"); !strings.Contains(message, want) {
			t.Errorf("ready with %q, want %q", message, want)
		}
		awaitHealth(t, g, want)
		if refuse {
			if _, err := g.Run("pub", "--channel", "7"); err == nil || !strings.Contains(err.Error(), "no place among its peers") {
				t.Errorf("pub gave %v", err)
			}
		}
	}
}

func TestSystemdIsToldEachChangeOfState(t *testing.T) {
	t.Parallel()
	m := newManager(t)

	// A gateway with no interface yet must not hold up the boot.
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("gw")
	h.Remove()
	config := rig.Config{Name: "gw"}.String()
	g := site.Add(h, config)
	g.Env = []string{"NOTIFY_SOCKET=" + m.path, "WATCHDOG_USEC=400000"}
	g.Launch()
	if message := m.expect("READY=1"); !strings.Contains(message, "STATUS=") {
		t.Errorf("no status in %q", message)
	}
	if _, _, err := g.Get("/healthz"); err != nil {
		t.Errorf("ready, but not listening: %v", err)
	}
	for range 3 {
		m.expect("WATCHDOG=1")
	}

	for _, text := range []string{config, "not TOML"} {
		g.Configure(text)
		g.Signal(syscall.SIGHUP)
		if message := m.expect("RELOADING=1"); !strings.Contains(message, "\nMONOTONIC_USEC=") {
			t.Errorf("no time in %q", message)
		}
		m.expect("READY=1")
		m.expect("WATCHDOG=1")
	}

	g.Signal(syscall.SIGTERM)
	m.expect("STOPPING=1")
	// A full socket would block the gateway, so read until it has gone.
	go func() {
		for b := make([]byte, 4096); ; {
			if _, _, err := m.socket.ReadFrom(b); err != nil {
				return
			}
		}
	}()
	rig.Must(t, g.Wait())
}
