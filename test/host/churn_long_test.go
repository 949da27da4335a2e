//go:build long

package host

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestABusyHostKeepsItsLinkAndAdmitsTerminals(t *testing.T) {
	site := rig.NewSite(t, nil)
	h, terminal := site.LAN.AddHost("busy"), site.LAN.AddHost("terminal")
	h.AddIdleLinks(150)
	h.Down()
	table, _ := hostTable(t, "link_up = true")
	g := site.Add(h, rig.Config{Name: h.Name, Domain: table}.String())
	g.Serve()
	awaitHealth(t, g, "")
	// The kernel removes this route if the link goes down, however briefly.
	route := &netlink.Route{Gw: net.IP(terminal.IPv4.AsSlice())}
	rig.Must(t, h.Netlink().RouteAdd(route))

	done := h.Churn(400, 10*time.Millisecond)
	for churning := true; churning; {
		select {
		case <-done:
			churning = false
		default:
		}
		c, err := terminal.Dial(t.Context(), "tcp", netip.AddrPortFrom(h.IPv4, 1503))
		rig.Must(t, err)
		// A gateway that admits the call waits for the caller to speak.
		c.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the call ended: %v", err)
		}
		c.Close()
	}
	if err := h.Netlink().RouteDel(route); err != nil {
		t.Errorf("the default route is gone: %v", err)
	}
	for _, unwanted := range []string{"terminal refused", "host setting not applied"} {
		if strings.Contains(g.Process.Log(), unwanted) {
			t.Errorf("the log has %q", unwanted)
		}
	}
}
