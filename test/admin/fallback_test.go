package admin

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// newCluster starts gateways with these names, of which the first is the top.
func newCluster(t *testing.T, fanout int, names ...string) *rig.Site {
	site := rig.NewSite(t, nil)
	for _, name := range names {
		addMember(site, fanout, name)
	}
	return site
}

func addMember(site *rig.Site, fanout int, name string) *rig.Gateway {
	i := len(site.Gateways)
	h := site.LAN.AddHost(fmt.Sprint("gw", i))
	first := h
	if i > 0 {
		first = site.Gateways[0].Host
	}
	g := site.Add(h, fmt.Sprintf("name = %q\nsecurity.insecure = true\ncluster = {join = ['%s'], fanout = %d, priority = %d}\n[[domain]]\nname = 'ops'\n",
		name, first.IPv4, fanout, max(0, 1-i)))
	g.Serve()
	g.Await("has its place", func(s rig.Status) bool { return len(s.Members) == i+1 && s.Domains[0].Top == (i == 0) })
	return g
}

// awaitText waits until what read returns has a line for each pattern.
func awaitText(t *testing.T, read func() ([]byte, error), patterns ...string) {
	t.Helper()
	var text []byte
	defer func() {
		if t.Failed() {
			t.Logf("last read:\n%s", text)
		}
	}()
	lab.Eventually(t, fmt.Sprintf("the text has %q", patterns), func() bool {
		var err error
		text, err = read()
		return err == nil && !slices.ContainsFunc(patterns, func(p string) bool { return !regexp.MustCompile("(?m)" + p).Match(text) })
	})
}

func tables(g *rig.Gateway) func() ([]byte, error) {
	return func() ([]byte, error) { return g.Run("status", "--admin", g.Admin.String()) }
}

func route(g *rig.Gateway, path string) func() ([]byte, error) {
	return func() ([]byte, error) {
		_, body, err := g.Get(path)
		return body, err
	}
}

// links returns a line for each node that the gateway's page draws.
func links(g *rig.Gateway) func() ([]byte, error) {
	return func() (text []byte, err error) {
		var tree struct {
			Domains []struct {
				Nodes []struct {
					Name, Parent, Path, Reason string
					Traffic                    map[string]float64
				}
			}
		}
		body, err := route(g, "/tree")()
		if err != nil {
			return nil, err
		}
		if err := json.Unmarshal(body, &tree); err != nil {
			return nil, err
		}
		for _, n := range tree.Domains[0].Nodes {
			text = fmt.Appendf(text, "%s, %s, %s, %s, receives %t\n", n.Name, n.Parent, n.Path, n.Reason, n.Traffic[n.Path+"_in"] > 0)
		}
		return text, nil
	}
}

func TestEveryViewShowsAFallback(t *testing.T) {
	t.Parallel()
	site := newCluster(t, 16, "hub", "east", "west")
	hub, east, west := site.Gateways[0], site.Gateways[1], site.Gateways[2]
	s := site.Stream(0, rig.Bulk)
	s.WarmUp(east, west)
	s.Trickle()
	west.DropMulticast()

	// East has no connection with west: it knows by gossip alone.
	awaitText(t, links(east), `^east, gateway hub, multicast, , receives true$`, `^west, gateway hub, unicast, multicast .+, receives true$`, `^hub, , , `)
	awaitText(t, tables(hub), `^gateway hub: healthy`, `^  west +\S+:1504 .* ops: below hub$`, `^domain ops: top provider`,
		`^  map://\S+ +west +below +unicast `, `^  map://\S+ +east +below +multicast `, `1 multicast, 1 unicast \(west\)`, `^  saved: `)
	awaitText(t, tables(west), `^domain ops: below hub, at depth 1 under hub`, `^  map://\S+ +hub +above +unicast `, ` hub +unicast .* multicast \w+`)
	awaitText(t, tables(west), `^  warning: domain ops: channel 7 comes by unicast: multicast \w+`)
	awaitText(t, route(east, "/tree"), `"name":"west"[^}]*"deaf":true`)
	awaitText(t, route(hub, "/metrics"), `^mapgw_cluster_members 3$`, `^mapgw_peer_on_unicast{domain="ops",peer="west"} 1$`,
		`^mapgw_peer_saved_bytes_total{domain="ops",peer="east"} [1-9]`, `^mapgw_group_sent_bytes_total{channel="\d+",domain="ops"} [1-9]`)
	awaitText(t, route(west, "/metrics"), `^mapgw_peer_fallbacks_total{domain="ops",peer="hub"} [1-9]`)
	awaitText(t, route(west, "/healthz"), `\Aok\n\z`)
	west.Process.AwaitLog(`msg="path changed"`)
	s.Finish()
}
