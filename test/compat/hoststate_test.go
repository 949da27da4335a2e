//go:build compat

package compat

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestHostChangesThatAKilledReleaseLeftAreUndone(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		h := lab.New(t).AddHost("gw")
		h.Down()
		stateFile := filepath.Join(t.TempDir(), "host.json")
		passive := rig.Config{Name: "gw", Groups: pool, Domain: fmt.Sprintf("[host]\nstate_file = %q\n", stateFile)}
		managing := passive
		managing.Domain += "link_up = true\nroute = true\n"

		g := rig.NewGateway(t, h, managing.String())
		g.Program = old.Program
		g.Serve()
		lab.Eventually(t, "the release has changed the host", func() bool { return isUp(h) && hasPoolRoute(t, h) })
		g.Kill()
		if !isUp(h) || !hasPoolRoute(t, h) {
			t.Fatal("the changes ended with the process")
		}

		g.Program = today.Program
		g.Configure(passive.String())
		g.Serve()
		lab.Eventually(t, "the changes are undone", func() bool { return !isUp(h) && !hasPoolRoute(t, h) })
		g.Stop()
		if _, err := os.Stat(stateFile); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the state file is left: %v", err)
		}
	})
}

const pool = "239.192.0.0/16"

func isUp(h *lab.Host) bool { return h.Interface("eth0").Flags&net.FlagUp != 0 }

func hasPoolRoute(t *testing.T, h *lab.Host) bool {
	routes, err := h.Netlink().RouteList(nil, netlink.FAMILY_V4)
	if !errors.Is(err, netlink.ErrDumpInterrupted) { // a change in mid-dump, which the next poll sees
		rig.Must(t, err)
	}
	return slices.ContainsFunc(routes, func(r netlink.Route) bool { return fmt.Sprint(r.Dst) == pool })
}
