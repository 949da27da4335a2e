//go:build interop

package screens

import (
	"fmt"
	"image"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// password is that of every server that has one.
const password = "chalk-42"

// passwordFile writes the password as VNC's programs keep it.
func passwordFile(t *testing.T) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "passwd")
	rig.Must(t, command(t, "x11vnc", "-storepasswd", password, file).Run())
	return file
}

func startTigerVNC(t *testing.T, h *lab.Host, flags ...string) watcher {
	m := startMonitor(t, h)
	// With no menu key, it draws no hint over the picture.
	args := append([]string{"-geometry=+0+0", "-MenuKey=", "-AlertOnFatalError=0", "-passwd=" + passwordFile(t)}, flags...)
	h.Start(m.command("xtigervncviewer", append(args, "127.0.0.1::5900")...))
	return watcher{name: fmt.Sprint("TigerVNC in ", h.Name, flags), look: m.look}
}

// startTightVNC starts a viewer that cannot resize, and so keeps the size that it finds.
func startTightVNC(t *testing.T, h *lab.Host, size image.Point, flags ...string) watcher {
	m := startMonitor(t, h)
	args := append([]string{"-geometry", "+0+0", "-borderwidth", "0", "-passwd", passwordFile(t)}, flags...)
	h.Start(m.command("xtightvncviewer", append(args, "127.0.0.1::5900")...))
	return watcher{name: fmt.Sprint("TightVNC in ", h.Name, flags), look: m.look, fixed: size}
}

// startRDP follows the guide's recipe, with its files in a folder of the test's.
func startRDP(t *testing.T, h *lab.Host) watcher {
	root, err := rig.ModuleRoot()
	rig.Must(t, err)
	guide, err := os.ReadFile(filepath.Join(root, "docs", "screens.md"))
	rig.Must(t, err)
	quote := func(pattern string) string {
		found := regexp.MustCompile(pattern).FindSubmatch(guide)
		if found == nil {
			t.Fatalf("docs/screens.md has nothing like %s", pattern)
		}
		return string(found[1])
	}
	dir := t.TempDir()
	here := strings.NewReplacer("/etc/xrdp", dir, "/var/log", dir, "PASSWORD", password).Replace
	arguments := func(program string) []string { return strings.Fields(here(quote("(?m)^" + program + " (.*)$"))) }
	rig.Must(t, os.WriteFile(here("/etc/xrdp/mapgw.ini"), []byte(here(quote("(?s)```ini\n(.*?)```"))), 0o600))
	rig.Must(t, command(t, "openssl", arguments("openssl")...).Run())
	h.Start(command(t, "/usr/sbin/xrdp", arguments("xrdp")...))
	t.Cleanup(func() {
		if text, err := os.ReadFile(here("/var/log/xrdp-mapgw.log")); err == nil && t.Failed() {
			t.Logf("xrdp's log in %s:\n%s", h.Name, text)
		}
	})
	awaitListener(t, h, "127.0.0.1:3389")

	m := startMonitor(t, h)
	h.Start(m.command("xfreerdp", arguments("xfreerdp")...))
	return watcher{name: "xfreerdp in " + h.Name, look: m.look}
}
