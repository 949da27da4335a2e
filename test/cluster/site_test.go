package cluster

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

func TestMain(m *testing.M) { rig.Main(m) }

const insecure = "insecure = true"

// config has no more than a gateway in a cluster needs.
func config(name, security string, join *lab.Host, clusterLines ...string) string {
	return fmt.Sprintf(`name = %q
[security]
%s
[cluster]
join = ["%s"]
%s
[[domain]]
name = "ops"
`, name, security, join.IPv4, strings.Join(clusterLines, "\n"))
}

// newKey returns a key, as keygen prints it.
func newKey(t *testing.T, h *lab.Host) string {
	t.Helper()
	key, err := h.Output(rig.Command(t, "keygen"))
	rig.Must(t, err)
	return string(key)
}

func keyFile(t *testing.T, keys string) string {
	return fmt.Sprintf("key_file = %q", rig.WriteFile(t, "key", keys))
}

// newSite makes n gateways that all join the first, and starts none.
func newSite(t *testing.T, n int, keyed bool) *rig.Site {
	t.Parallel()
	site := rig.NewSite(t, nil)
	first, security := site.LAN.AddHost("gw0"), insecure
	if keyed {
		security = keyFile(t, newKey(t, first))
	}
	site.Add(first, config(first.Name, security, first))
	for i := 1; i < n; i++ {
		h := site.LAN.AddHost(fmt.Sprint("gw", i))
		site.Add(h, config(h.Name, security, first))
	}
	return site
}

// form starts the site's gateways, and returns the top of their domain.
func form(t *testing.T, site *rig.Site) *rig.Gateway {
	t.Helper()
	start := time.Now()
	for _, g := range site.Gateways {
		g.Launch()
	}
	top := awaitOneDomain(t, site.Gateways)
	t.Logf("%d gateways formed one domain in %v (limit 5s)", len(site.Gateways), time.Since(start))
	awaitMembers(len(site.Gateways), site.Gateways)
	return top
}

// awaitOneDomain waits until one of the gateways is a top and the rest are below
// one of them, and returns the top.
func awaitOneDomain(t *testing.T, gateways []*rig.Gateway) *rig.Gateway {
	t.Helper()
	var tops []*rig.Gateway
	lab.Eventually(t, "they are one domain", func() bool {
		tops = nil
		for _, g := range gateways {
			var st struct{ Domains []mcs.Status }
			if g.StatusInto(&st) != nil {
				return false
			}
			if st.Domains[0].Top {
				tops = append(tops, g)
			} else if !isBelow(st.Domains[0], gateways) {
				return false
			}
		}
		return len(tops) == 1
	})
	return tops[0]
}

func isBelow(st mcs.Status, gateways []*rig.Gateway) bool {
	for _, c := range st.Connections {
		if c.Upward && !st.Merging {
			return slices.ContainsFunc(gateways, func(g *rig.Gateway) bool {
				return c.Peer == g.IPv4.String()+":1504" || c.Peer == "["+g.IPv6.String()+"]:1504"
			})
		}
	}
	return false
}

func awaitMembers(n int, gateways []*rig.Gateway) {
	for _, g := range gateways {
		g.Await(fmt.Sprintf("has %d members", n), func(st rig.Status) bool { return len(st.Members) == n })
	}
}

func without(gateways []*rig.Gateway, gone ...*rig.Gateway) []*rig.Gateway {
	return slices.DeleteFunc(slices.Clone(gateways), func(g *rig.Gateway) bool { return slices.Contains(gone, g) })
}

func receivers(t *testing.T, f rig.Format, gateways []*rig.Gateway) (all []*rig.Receiver) {
	t.Helper()
	for _, g := range gateways {
		all = append(all, rig.StartReceiver(t, g.Host, f))
	}
	return all
}

// stream starts new terminals, and waits until the first gateway's data reaches
// the others by multicast.
func stream(t *testing.T, site *rig.Site, f rig.Format, gateways []*rig.Gateway) *rig.Stream {
	t.Helper()
	s := site.Publish(gateways[0].Host, f, receivers(t, f, gateways))
	s.WarmUp(gateways[1:]...)
	return s
}
