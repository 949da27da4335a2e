//go:build long

package cluster

import (
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/test/internal/conference"
)

func TestAConferenceSurvivesARestartOfEachGateway(t *testing.T) {
	site := newDeepSite(t, "")
	c := conference.New(t, site.Site)
	for _, g := range site.Gateways {
		site.restart(c, g)
	}
	c.Finish()
}

func TestAConferenceSurvivesTheSilenceOfTheTopsHost(t *testing.T) {
	site := newDeepSite(t, "")
	c := conference.New(t, site.Site)
	top := site.top()
	t.Logf("the others paused for %v (limit 12s)", c.Survive(top, top.Isolate))
	c.Finish()
}

func TestAConferenceSurvivesADeathInTheMiddleOfTheTree(t *testing.T) {
	site := newDeepSite(t, "")
	c := conference.New(t, site.Site)
	middle := site.middle()
	t.Logf("the others paused for %v (limit 3s)", c.Survive(middle, middle.Kill))
	c.Finish()
}

func TestAConferenceSurvivesWithMulticastOff(t *testing.T) {
	site := newDeepSite(t, "[multicast]\nenabled = false\n")
	c := conference.New(t, site.Site)
	site.restart(c, site.top())
	top := site.top()
	t.Logf("the top's death paused the others for %v (limit 3s)", c.Survive(top, top.Kill))
	c.Finish()
}

func TestAConferenceSurvivesOnASaturatedLAN(t *testing.T) {
	for name, end := range map[string]func(*rig.Gateway){"SIGTERM": (*rig.Gateway).Stop, "SIGKILL": (*rig.Gateway).Kill} {
		t.Run(name, func(t *testing.T) {
			site := newDeepSite(t, "")
			const bitsPerSecond = 100e6
			for _, g := range site.Gateways {
				g.Shape(bitsPerSecond)
				g.SlowPort(bitsPerSecond)
			}
			c := conference.New(t, site.Site)
			top := site.top()
			s := stream(t, site.Site, rig.Bulk, without(site.Gateways, top))
			s.Flood()
			s.Advance(10_000)
			s.Receivers[1].LongestSilence()
			pause := c.Survive(top, func() { end(top) })
			s.Advance(5000)
			t.Logf("the others paused for %v, and the flood for %v", pause, s.Receivers[1].LongestSilence())
			s.Finish()
			c.Finish()
		})
	}
}
