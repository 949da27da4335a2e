//go:build compat

package compat

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestEveryCommandAndFlagIsKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		expectKept(t, old.commands(t), today.commands(t))
	})
}

func (v version) commands(t *testing.T) facts {
	t.Helper()
	lister, err := filepath.Abs("testdata/list_commands.go")
	rig.Must(t, err)
	overlay, err := json.Marshal(map[string]map[string]string{
		"Replace": {filepath.Join(v.source, "cmd/mapgw/zz_list_commands.go"): lister},
	})
	rig.Must(t, err)
	cmd := exec.Command("go", "run", "-buildvcs=false", "-overlay", rig.WriteFile(t, "overlay.json", string(overlay)), "./cmd/mapgw")
	cmd.Dir = v.source
	cmd.Env = append(cmd.Environ(), "GOWORK=off")
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	rig.Must(t, err)
	found := facts{}
	for line := range strings.Lines(string(out)) {
		found.add("%s", strings.TrimSpace(line))
	}
	return found
}
