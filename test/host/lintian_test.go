//go:build system

package host

import (
	"debug/buildinfo"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The project has chosen no licence, so the package has no copyright file.
func TestLintianMissesOnlyTheLicence(t *testing.T) {
	t.Parallel()
	cmd := exec.Command("lintian", "--no-cfg", "--fail-on", "none", "--display-level", ">=warning", deb(t, runtime.GOARCH))
	report, err := cmd.Output()
	if err != nil || string(report) != "E: mapgw: no-copyright-file\n" {
		t.Errorf("lintian: %v\n%s", err, report)
	}
}

func TestEveryLinkedModuleHasItsNotice(t *testing.T) {
	t.Parallel()
	for _, arch := range []string{"amd64", "arm64"} {
		root := unpack(t, arch)
		notices := read(t, filepath.Join(root, "usr/share/doc/mapgw/third-party-notices"))
		program, err := buildinfo.ReadFile(filepath.Join(root, "usr/bin/mapgw"))
		rig.Must(t, err)
		titles := []string{"Go " + program.GoVersion}
		for _, module := range program.Deps {
			titles = append(titles, module.Path+" "+module.Version)
		}
		for _, title := range titles {
			if !strings.Contains(notices, "\n======== "+title+": ") {
				t.Errorf("%s: no notice of %s", arch, title)
			}
		}
		if !strings.Contains(notices, "Mozilla Public License") {
			t.Error("the notices lack the text of memberlist's licence")
		}
	}
}
