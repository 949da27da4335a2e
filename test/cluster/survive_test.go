package cluster

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/test/internal/conference"
)

// A deepSite is a keyed cluster of five whose tree has a middle, since no gateway takes over two others.
type deepSite struct {
	*rig.Site
	t *testing.T
}

// newDeepSite starts the gateways, with further tables in their configuration.
func newDeepSite(t *testing.T, tables string) deepSite {
	t.Parallel()
	site := rig.NewSite(t, nil)
	var hosts []*lab.Host
	for i := range 5 {
		hosts = append(hosts, site.LAN.AddHost(fmt.Sprint("gw", i)))
	}
	security := keyFile(t, newKey(t, hosts[0]))
	for _, h := range hosts {
		site.Add(h, config(h.Name, security, hosts[0], "fanout = 2")+tables)
	}
	form(t, site)
	for _, g := range site.Gateways {
		g.AwaitSurvivable()
	}
	return deepSite{site, t}
}

func (s deepSite) top() *rig.Gateway { return awaitOneDomain(s.t, s.Gateways) }

// middle returns a gateway that has one above it and one below.
func (s deepSite) middle() *rig.Gateway {
	return s.find("a gateway is in the middle", func(st mcs.Status) bool { return !st.Top && hasChild(st) })
}

func hasChild(st mcs.Status) bool {
	return slices.ContainsFunc(st.Connections, func(c mcs.ConnectionStatus) bool { return c.Scheme == "map" && !c.Upward })
}

func (s deepSite) find(what string, matches func(mcs.Status) bool) *rig.Gateway {
	s.t.Helper()
	var i int
	lab.Eventually(s.t, what, func() bool {
		i = slices.IndexFunc(s.Gateways, func(g *rig.Gateway) bool {
			var st struct{ Domains []mcs.Status }
			return g.StatusInto(&st) == nil && matches(st.Domains[0])
		})
		return i >= 0
	})
	return s.Gateways[i]
}

// restart stops a gateway with SIGTERM, starts it again, and gives it a new terminal.
func (s deepSite) restart(c *conference.Conference, g *rig.Gateway) {
	s.t.Helper()
	role := "below the top"
	if g == s.top() {
		role = "the top"
	}
	pause := c.Survive(g, func() {
		g.Stop()
		g.Serve()
		awaitOneDomain(s.t, s.Gateways)
	})
	s.t.Logf("a restart of %s, %s, paused the others for %v (limit 1s)", g.Name, role, pause)
	c.Enter(g)
	c.Advance()
}

func TestAConferenceSurvivesARestartOfTheTop(t *testing.T) {
	site := newDeepSite(t, "")
	c := conference.New(t, site.Site)
	site.restart(c, site.top())
	c.Finish()
}

func TestAConferenceSurvivesTheDeathOfTheTopOnALossyLAN(t *testing.T) {
	site := newDeepSite(t, "")
	c := conference.New(t, site.Site)
	top := site.top()
	for _, g := range site.Gateways {
		g.Lose(0.02)
	}
	for _, g := range site.Gateways {
		lab.Eventually(t, g.Name+" has lost datagrams", func() bool { return g.Dropped() > 1 })
	}
	t.Logf("the others paused for %v (limit 3s)", c.Survive(top, top.Kill))
	c.Finish()
}
