package host

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// settings are what the [host] table can change.
type settings struct{ up, multicast, route, member bool }

var allSet = settings{true, true, true, true}

func settingsOf(t *testing.T, h *lab.Host) settings {
	t.Helper()
	ifi := h.Interface("eth0")
	routes, _ := h.Netlink().RouteList(nil, netlink.FAMILY_V4)
	var groups []byte
	var err error
	h.Do(func() { groups, err = os.ReadFile("/proc/thread-self/net/igmp") })
	rig.Must(t, err)
	return settings{
		up:        ifi.Flags&net.FlagUp != 0,
		multicast: ifi.Flags&net.FlagMulticast != 0,
		route:     slices.ContainsFunc(routes, func(r netlink.Route) bool { return fmt.Sprint(r.Dst) == "239.192.0.0/16" }),
		member:    strings.Contains(string(groups), "EF0101EF"), // the same in either byte order
	}
}

func TestHostChangesAreUndone(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("gw")
	h.Down()
	rig.Must(t, h.Netlink().LinkSetMulticastOff(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}}))
	table, stateFile := hostTable(t, "")
	passive := rig.Config{Name: "gw", Domain: table}.String()
	managing := rig.Config{Name: "gw", Domain: table + "link_up = true\nroute = true\njoin = [\"239.1.1.239\"]"}.String()
	expect := func(when string, want settings) {
		t.Helper()
		if got := settingsOf(t, h); got != want {
			t.Fatalf("%s: got %+v, want %+v", when, got, want)
		}
	}
	g := site.Add(h, passive)
	g.Serve()
	awaitHealth(t, g, "down")
	expect("with nothing asked", settings{})
	g.Stop()

	g.Configure(managing)
	g.Serve()
	awaitHealth(t, g, "")
	expect("while it runs", allSet)
	g.Stop()
	expect("after SIGTERM", settings{})

	g.Serve()
	awaitHealth(t, g, "")
	g.Kill()
	expect("after SIGKILL", settings{up: true, multicast: true, route: true})
	g.Configure(passive)
	g.Serve()
	expect("after the next start", settings{})
	g.Stop()

	// The lab sets a new link up itself, so that is not the gateway's to undo.
	g.Configure(managing)
	g.Serve()
	h.Remove()
	awaitHealth(t, g, "eth0")
	g.Signal(syscall.SIGSTOP)
	h.Create()
	g.Signal(syscall.SIGCONT)
	lab.Eventually(t, "the new link gets its settings", func() bool { return settingsOf(t, h) == allSet })
	g.Stop()
	expect("after SIGTERM, on the new link", settings{up: true, multicast: true})
	if _, err := os.Stat(stateFile); !os.IsNotExist(err) {
		t.Errorf("the state file is left: %v", err)
	}
}
