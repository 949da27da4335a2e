//go:build system

package host

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestUnitIsValidAndConfined(t *testing.T) {
	t.Parallel()
	root := unpack(t, runtime.GOARCH)
	unit := filepath.Join(t.TempDir(), "mapgw.service")
	text := read(t, filepath.Join(root, "usr/lib/systemd/system/mapgw.service"))
	rig.Must(t, os.WriteFile(unit, []byte(strings.ReplaceAll(text, "=/usr/bin/", "="+root+"/usr/bin/")), 0o644))
	check := func() string {
		if complaints := output(t, "systemd-analyze", "verify", "--man=no", "--recursive-errors=no", unit); strings.Contains(complaints, "mapgw") {
			t.Error(complaints)
		}
		// The threshold is in tenths.
		report := strings.TrimSpace(output(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", unit))
		overall := report[strings.LastIndexByte(report, '\n')+1:]
		t.Log(overall)
		return overall
	}
	plain := check()

	rig.Must(t, os.Mkdir(unit+".d", 0o755))
	rig.Must(t, os.Link(filepath.Join(root, "usr/share/mapgw/host.conf"), filepath.Join(unit+".d", "host.conf")))
	if check() == plain {
		t.Error("the drop-in grants nothing")
	}
}
