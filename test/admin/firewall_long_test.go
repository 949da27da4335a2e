//go:build long

package admin

import "testing"

// The others take the top for one beyond a router, and no path is left that could show the trouble.
func TestEveryViewShowsAFirewallThatARelayWorksAround(t *testing.T) {
	t.Parallel()
	site := newCluster(t, 16, "hub")
	hub := site.Gateways[0]
	hub.FirewallMulticastIn()
	east := addMember(site, 16, "east")
	addMember(site, 16, "west")

	awaitText(t, tables(hub), `ops: below hub, as a relay$`, `^gateway hub: healthy, with 1 warning,`,
		`^  warning: this gateway hears no multicast from east, west, on the same subnet\n +fix: sudo mapgw doctor`)
	const unheard = `this gateway's multicast does not reach hub, on the same subnet`
	awaitText(t, tables(east), `^  warning: `+unheard)
	awaitText(t, doctor(east), `^warning +gateway: .*\n +cause: `+unheard)
	awaitText(t, route(east, "/tree"), unheard, `"name":"hub"[^}]*hears no multicast`)
	awaitText(t, route(east, "/healthz"), `\Aok\n\z`)
	awaitText(t, func() ([]byte, error) { return east.Run("probe") }, `^east +hub +dead`, `^west +hub +dead`)

	hub.OpenFirewall()
	for _, g := range site.Gateways {
		awaitText(t, tables(g), `^gateway \w+: healthy, up`)
	}
}
