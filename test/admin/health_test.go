package admin

import (
	"fmt"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// doctor returns the report whatever the exit status.
func doctor(g *rig.Gateway) func() ([]byte, error) {
	return func() ([]byte, error) {
		report, _ := g.Run("doctor", "--config", g.ConfigFile)
		return report, nil
	}
}

func TestEveryViewShowsAMissingMemberAndAMisspeltDomain(t *testing.T) {
	t.Parallel()
	site := newCluster(t, 16, "hub", "east", "west")
	hub, west := site.Gateways[0], site.Gateways[2]
	awaitText(t, tables(hub), `^gateway hub: healthy, up`, `^  west .* ops: below hub$`)
	west.Stop()
	awaitText(t, tables(hub), `^  warning: missing from the cluster: west\n +fix: start mapgw there`, `^  west +\S+ .* MISSING for `)
	awaitText(t, route(hub, "/tree"), `"name":"west".*"fault":"missing for `)
	awaitText(t, route(hub, "/metrics"), `^mapgw_cluster_missing_members 1$`, `^mapgw_findings{check="member",severity="warning"} 1$`)
	awaitText(t, doctor(hub), `^warning +gateway: .*\n +cause: missing from the cluster: west`)
	awaitText(t, route(hub, "/healthz"), `\Aok\n\z`)

	west.Configure(fmt.Sprintf("name = 'west'\nsecurity.insecure = true\ncluster.join = ['%s']\n[[domain]]\nname = 'opps'\n", hub.IPv4))
	west.Serve()
	const stray = `only west hosts domain opps, while other members host ops`
	awaitText(t, tables(hub), `^gateway hub: healthy, with 1 warning,`, stray)
	awaitText(t, tables(west), stray)
	awaitText(t, route(west, "/tree"), stray)
	awaitText(t, doctor(west), stray)
}

func TestAListenerWhoseAddressHasGoneIsAFault(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("gw")
	eth0, err := h.Netlink().LinkByName("eth0")
	rig.Must(t, err)
	leased, err := netlink.ParseAddr("192.0.2.7/24")
	rig.Must(t, err)
	rig.Must(t, h.Netlink().AddrAdd(eth0, leased))
	g := site.Add(h, "listen.t123 = '192.0.2.7:1503'\nsecurity.insecure = true")
	g.Serve()
	awaitText(t, route(g, "/healthz"), `\Aok\n\z`)

	rig.Must(t, h.Netlink().AddrDel(eth0, leased))
	const gone = `listen.t123 is bound to 192.0.2.7:1503, an address that the host no longer has`
	awaitText(t, route(g, "/healthz"), gone)
	awaitText(t, doctor(g), `^FAULT +gateway: .*\n +cause: `+gone+`\n +fix: +give the host that address`)
	rig.Must(t, h.Netlink().AddrAdd(eth0, leased))
	awaitText(t, route(g, "/healthz"), `\Aok\n\z`)
}

func TestAGatewayThatIsShortOfFilesCanStillSaySo(t *testing.T) {
	t.Parallel()
	const files = 100
	site := rig.NewSite(t, nil)
	g := site.Add(site.LAN.AddHost("gw"), "limits.handshake_timeout = '10m'")
	g.Process = g.Start(exec.Command("sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" serve --config "$1"`, files), rig.Binary(), g.ConfigFile))
	awaitText(t, route(g, "/healthz"), `\Aok\n\z`)
	for range files {
		c, err := g.Dial(t.Context(), "tcp", netip.MustParseAddrPort("127.0.0.1:1503"))
		rig.Must(t, err)
		defer c.Close()
	}
	awaitText(t, route(g, "/healthz"), `^new terminals are refused`)
	awaitText(t, tables(g), `^gateway \S+ DEGRADED`, `fix: .*LimitNOFILE`)
}

func TestALinkWithMulticastTurnedOffIsAWarning(t *testing.T) {
	t.Parallel()
	site := newCluster(t, 16, "hub", "east")
	east := site.Gateways[1]
	eth0, err := east.Netlink().LinkByName("eth0")
	rig.Must(t, err)
	rig.Must(t, east.Netlink().LinkSetMulticastOff(eth0))
	awaitText(t, tables(east), `warning: multicast cannot work: interface eth0 has multicast turned off`)
	awaitText(t, route(site.Gateways[0], "/tree"), `"warning":"multicast cannot work`)
}
