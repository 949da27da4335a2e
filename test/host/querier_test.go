package host

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/netcfg"
)

// A membership lasts for a few of our queries, which come each second.
const (
	membership = 4 * time.Second
	querier    = "querier = true\nquery_interval = \"1s\""
)

// queries lists the sources of the general queries in a capture, in order.
func queries(c *lab.Capture) []netip.Addr {
	const igmpQuery, mldQuery = 0x11, 130
	var from []netip.Addr
	for _, p := range c.Packets() {
		switch to := p.To.Addr(); {
		case len(p.Payload) == 0:
		case p.Protocol == unix.IPPROTO_IGMP && p.Payload[0] == igmpQuery && to == netip.MustParseAddr("224.0.0.1"),
			p.Protocol == unix.IPPROTO_ICMPV6 && p.Payload[0] == mldQuery && to == netip.IPv6LinkLocalAllNodes():
			from = append(from, p.From.Addr())
		}
	}
	return from
}

func TestOurQuerierKeepsMembershipsAlive(t *testing.T) {
	t.Parallel()
	for _, ipv6 := range []bool{false, true} {
		t.Run(fmt.Sprint("IPv6=", ipv6), func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, rig.Shape{-1, 0}, rig.Config{IPv6: ipv6})
			table, _ := hostTable(t, querier)
			site.Join(site.LAN.AddHost("querier"), rig.Config{IPv6: ipv6, Uplink: uplinkTo(site.Gateways[0]), Domain: table})
			bystander := site.LAN.AddHost("bystander")
			site.LAN.Snoop(lab.Snooping{Membership: membership})
			s := streamTo(site, 0)

			s.Trickle()
			capture := bystander.Capture()
			s.Await("queries have come for twice a membership's life", func() bool {
				return len(queries(capture)) > int(2*membership/time.Second)
			})
			before := bystander.Received()
			s.ExpectCost(2*rig.MiB, 1)
			if got := bystander.Received() - before; got > 64*rig.KiB {
				t.Errorf("the bridge does not snoop: a host that joined nothing got %d octets", got)
			}
			r := examine(t, site.Gateways[1], "--listen", lab.Patience.String())
			if f := worst(r, "multicast"); f.Severity != netcfg.OK || worst(r, "querier").Severity != netcfg.OK {
				t.Errorf("doctor says %+v", r)
			}
			s.Finish()
		})
	}
}

func TestWithNoQuerierDataFallsBackAndDoctorSaysWhy(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	site.LAN.Snoop(lab.Snooping{Membership: time.Second, Querier: true})
	s := streamTo(site, 0)
	s.Trickle()
	site.LAN.Snoop(lab.Snooping{Membership: time.Second})
	s.AwaitPath(rig.Unicast, site.Except(0)...)
	s.Advance(100)

	// The gateway tries multicast again from time to time.
	var f netcfg.Finding
	s.Await("doctor finds a fault", func() bool {
		f = worst(examine(t, site.Gateways[1]), "multicast")
		return f.Severity == netcfg.Fault
	})
	if !strings.Contains(f.Cause, "snooping switch with no querier") || !strings.Contains(f.Fix, "querier = true") {
		t.Errorf("doctor says %+v", f)
	}

	// Its advice works.
	table, _ := hostTable(t, querier)
	site.LAN.Snoop(lab.Snooping{Membership: membership})
	rig.NewGateway(t, site.LAN.AddHost("querier"), rig.Config{Name: "querier", Domain: table}.String()).Serve()
	expectMulticast(s, site.Except(0)...)
	s.Finish()
}

func TestTheLowestAddressQueries(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	lowHost, highHost := site.LAN.AddHost("low"), site.LAN.AddHost("high")
	start := func(h *lab.Host) *rig.Gateway {
		table, _ := hostTable(t, querier)
		return site.Join(h, rig.Config{Domain: table})
	}
	capture := site.LAN.AddHost("bystander").Capture()
	// Two queriers would take turns.
	alone := func(h *lab.Host) {
		t.Helper()
		lab.Eventually(t, h.Name+" alone queries", func() bool {
			from := queries(capture)
			return len(from) >= 4 && strings.Count(fmt.Sprint(from[len(from)-4:]), h.IPv4.String()) == 4
		})
	}
	high := start(highHost)
	high.Process.AwaitLog("querier active")
	low := start(lowHost)
	alone(lowHost)
	low.Kill()
	alone(highHost)
}
