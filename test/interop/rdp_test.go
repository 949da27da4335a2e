//go:build interop

package interop

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	loginColour = 0x009cb5
	loginPixels = 300_000
)

func TestRDPClientsDrawTheLoginScreen(t *testing.T) {
	for _, client := range []struct{ name, args, cryptLevel string }{
		{"rdesktop", "-u user -n client -g 800x600 %s", "high"},
		{"xfreerdp", "/v:%s /u:user /size:800x600 /cert:ignore /sec:rdp -fast-path", "none"},
	} {
		t.Run(client.name, func(t *testing.T) {
			// RDP clients call selector 01.
			const domain = "name = 'rdp'\nselectors = ['hex:01']\npassthrough = true\nuplink = '%s'"
			serverSide := startTap(t, startXRDP(t, client.cryptLevel))
			upper := startGateway(t, "upper", fmt.Sprintf(domain, "t123://"+serverSide.address()))
			lower := startGateway(t, "lower", fmt.Sprintf(domain, "map://"+upper.Addresses().MAP))
			clientSide := startTap(t, lower.Addresses().T123)

			screen := startScreen(t)
			if n := screen.count(t, loginColour); n != 0 {
				t.Fatalf("the blank screen has %d pixels of the login colour", n)
			}
			cmd := command(t, client.name, strings.Fields(fmt.Sprintf(client.args, clientSide.address()))...)
			cmd.Env = append(cmd.Env, "DISPLAY="+screen.display)
			p := start(t, cmd)
			p.await(t, "the login screen", func() bool { return screen.count(t, loginColour) > loginPixels })
			t.Logf("%d pixels of colour %06x", screen.count(t, loginColour), loginColour)
			p.stop()

			// Only what the gateways sent is judged: the peers bend the rules.
			dissect(t, clientSide, called).require(t, "connect-response", "attachUserConfirm", "channelJoinConfirm", "sendDataIndication")
			dissect(t, serverSide, caller).require(t, "connect-initial", "erectDomainRequest", "attachUserRequest", "channelJoinRequest", "sendDataRequest")
		})
	}
}

const xrdpSettings = `[Globals]
port=tcp://%s
fork=false
security_layer=rdp
crypt_level=%s
use_fastpath=none
allow_channels=true
bitmap_cache=true
bitmap_compression=true
max_bpp=32
ls_top_window_bg_color=%06x
ls_width=350
ls_height=430

[Logging]
LogFile=%s
LogLevel=INFO
EnableSyslog=false

[Channels]
drdynvc=false

[Xorg]
name=Xorg
lib=libxup.so
username=ask
password=ask
`

// startXRDP returns the server's address once it listens.
func startXRDP(t *testing.T, cryptLevel string) string {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := ln.Addr().String()
	ln.Close()
	log := filepath.Join(t.TempDir(), "xrdp.log")
	settings := writeFile(t, "xrdp.ini", fmt.Sprintf(xrdpSettings, address, cryptLevel, loginColour, log))
	start(t, command(t, "/usr/sbin/xrdp", "-n", "-c", settings)).await(t, "it listened", func() bool {
		text, _ := os.ReadFile(log) // it may not exist yet
		return strings.Contains(string(text), "xrdp_listen_pp done")
	})
	t.Cleanup(func() {
		if text, err := os.ReadFile(log); err == nil && t.Failed() {
			t.Logf("xrdp's log:\n%s", text)
		}
	})
	return address
}
