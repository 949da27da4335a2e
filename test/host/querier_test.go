package host

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/netcfg"
)

// A membership lasts for a few of our queries, which come each second.
const (
	membership = 4 * time.Second
	querier    = "querier = true\nquery_interval = \"1s\""
)

func isQuery(p lab.Packet) bool {
	const igmpQuery, mldQuery = 0x11, 130
	if len(p.Payload) == 0 {
		return false
	}
	if p.Protocol == unix.IPPROTO_ICMPV6 {
		return p.Payload[0] == mldQuery
	}
	return p.Protocol == unix.IPPROTO_IGMP && p.Payload[0] == igmpQuery
}

// queries lists the sources of the general queries in a capture, in order.
func queries(c *lab.Capture) []netip.Addr {
	var from []netip.Addr
	for _, p := range c.Packets() {
		general := p.To.Addr() == netip.MustParseAddr("224.0.0.1") || p.To.Addr() == netip.IPv6LinkLocalAllNodes()
		if isQuery(p) && general {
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

// A switch that hears a querier leaves it to that to ask whether a group's last member has gone.
func TestASwitchLearnsOfAnotherProgramsLeave(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ group, sysctl, version string }{
		"IGMPv2": {"239.1.2.3", "net.ipv4.conf.eth0.force_igmp_version", "2"},
		"IGMPv3": {"239.1.2.3", "net.ipv4.conf.eth0.force_igmp_version", "3"},
		"MLDv1":  {"ff15::123", "net.ipv6.conf.eth0.force_mld_version", "1"},
		"MLDv2":  {"ff15::123", "net.ipv6.conf.eth0.force_mld_version", "2"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			group := netip.AddrPortFrom(netip.MustParseAddr(c.group), 4000)
			site := rig.NewSite(t, nil)
			h, member := site.LAN.AddHost("querier"), site.LAN.AddHost("member")
			member.SetSysctl(c.sysctl, c.version)
			site.LAN.Snoop(lab.Snooping{Membership: 260 * time.Second})
			capture := member.Capture()
			table, _ := hostTable(t, querier)
			site.Join(h, rig.Config{IPv6: group.Addr().Is6(), Domain: table})
			lab.Eventually(t, "the gateway has queried", func() bool {
				return slices.ContainsFunc(queries(capture), func(from netip.Addr) bool {
					return from == h.IPv4 || from == netip.MustParseAddr("fe80::1")
				})
			})

			sender := openEndpoint(t, h, group)
			receiver := openEndpoint(t, member, group)
			arrives := func() bool {
				before := member.Received()
				rig.Must(t, sender.Send([]multicast.Burst{{To: group, Data: make([]byte, 20*rig.KiB), Size: rig.KiB}}))
				return member.Received()-before >= 20*rig.KiB
			}
			// The switch floods until a query's time for answers has passed.
			lab.Eventually(t, "the switch filters", func() bool { return !arrives() })
			member.Do(func() { rig.Must(t, receiver.Join(group)) })
			lab.Eventually(t, "the group reaches its member", arrives)
			member.Do(func() { rig.Must(t, receiver.Leave(group)) })
			lab.Eventually(t, "the querier asks about the group", func() bool {
				return slices.ContainsFunc(capture.Packets(), func(p lab.Packet) bool { return isQuery(p) && p.To.Addr() == group.Addr() })
			})
			lab.Eventually(t, "the switch stops the group", func() bool { return !arrives() })
		})
	}
}

func openEndpoint(t *testing.T, h *lab.Host, group netip.AddrPort) (e *multicast.Endpoint) {
	t.Helper()
	config := multicast.Config{Interface: h.Interface("eth0"), IPv6: group.Addr().Is6()}
	h.Do(func() {
		var err error
		e, err = multicast.Open(config)
		rig.Must(t, err)
	})
	t.Cleanup(func() { rig.Must(t, e.Close()) })
	return e
}

// An older router that has lost the election must still understand the hosts' reports.
func TestTheWinnerTakesOnAnOlderQueriersVersion(t *testing.T) {
	t.Parallel()
	const igmpV2Length = 8
	site := rig.NewSite(t, nil)
	low, high := site.LAN.AddHost("low"), site.LAN.AddHost("high")
	capture := high.Capture()
	awaitQuery := func(what string, suits func(length int) bool) {
		t.Helper()
		seen := len(capture.Packets())
		lab.Eventually(t, what, func() bool {
			return slices.ContainsFunc(capture.Packets()[seen:], func(p lab.Packet) bool {
				return isQuery(p) && p.From.Addr() == low.IPv4 && suits(len(p.Payload))
			})
		})
	}
	table, _ := hostTable(t, querier)
	winner := site.Join(low, rig.Config{Domain: table})
	awaitQuery("it sends IGMPv3", func(length int) bool { return length > igmpV2Length })

	table, _ = hostTable(t, querier+"\nigmp_version = 2")
	older := site.Join(high, rig.Config{Domain: table})
	awaitQuery("it sends IGMPv2", func(length int) bool { return length == igmpV2Length })
	older.Stop()

	low.Down()
	awaitHealth(t, winner, "down")
	low.Up()
	awaitQuery("it still sends IGMPv2 after a bounce", func(length int) bool { return length == igmpV2Length })
}
