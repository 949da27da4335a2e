package cluster

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestTheTopIsKilledAndReturnsAsANewcomer(t *testing.T) {
	site := newSite(t, 5, true)
	top := form(t, site)
	rest := without(site.Gateways, top)

	start := time.Now()
	top.Kill()
	successor := awaitOneDomain(t, rest)
	s := stream(t, site, rig.Bulk, rest)
	t.Logf("new terminals had multicast %v after the kill (limit 10s)", time.Since(start))

	// It lists only itself, so the others have to find it.
	top.Serve()
	if now := awaitOneDomain(t, site.Gateways); now != successor {
		t.Errorf("%s has unseated %s", now.Name, successor.Name)
	}
	s.Advance(100)
	s.Finish()
}

func TestTheRestFormOneDomainWhenTheTopsHostVanishes(t *testing.T) {
	site := newSite(t, 5, false)
	top := form(t, site)
	rest := without(site.Gateways, top)

	start := time.Now()
	top.Isolate()
	awaitOneDomain(t, rest)
	s := stream(t, site, rig.Bulk, rest)
	t.Logf("new terminals had multicast %v after the top fell silent (limit 10s)", time.Since(start))
	s.Finish()
}

func TestAHigherPriorityTakesOverWithNoLoss(t *testing.T) {
	site := newSite(t, 3, false)
	form(t, site)
	s := stream(t, site, rig.Bulk, site.Gateways)

	h := site.LAN.AddHost("chief")
	chief := site.Add(h, config(h.Name, insecure, site.Gateways[0].Host, "priority = 1"))
	chief.Serve()
	if top := awaitOneDomain(t, site.Gateways); top != chief {
		t.Errorf("the top is %s", top.Name)
	}
	s.Advance(100)
	s.Finish()
}
