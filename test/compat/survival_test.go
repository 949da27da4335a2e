//go:build compat

package compat

import (
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/test/internal/conference"
)

// 13.6 has the terminals below a lost provider disconnected.
func TestAClusterWithAReleasedGatewayStartsAfreshWhenTheTopDies(t *testing.T) {
	bothWays(t, "is the top", func(t *testing.T, top, second version) {
		s := newCluster(t, top, second, today)
		rest := s.Except(0)
		rest[1].Await("says why it cannot survive a loss", func(st rig.Status) bool {
			survival := st.Domains[0].Survival
			return !survival.Survives && strings.Contains(survival.Reason, "runs an earlier release")
		})
		var subs []*rig.Receiver
		for _, g := range rest {
			subs = append(subs, g.Program.StartReceiver(t, g.Host, rig.Bulk))
		}

		s.Gateways[0].Kill()
		for _, sub := range subs {
			if err := sub.Process.Wait(); err == nil || !strings.Contains(sub.Process.Log(), "connection lost") {
				t.Errorf("%s ended with %v", sub.Process, err)
			}
		}
		awaitTop(t, rest[0], rest)
		publish(t, s, rig.Bulk, rest[0], rest[1]).Finish()
	})
}

func TestARollingUpgradeEndsInAClusterThatSurvivesItsTop(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		s := newCluster(t, old, old, old)
		top := s.Gateways[0]
		for _, g := range slices.Backward(s.Gateways) {
			g.Stop()
			g.Program = today.Program
			g.Serve()
			awaitTop(t, top, s.Gateways)
			publish(t, s, rig.Bulk, s.Gateways[1], s.Gateways[2]).Finish()
		}
		for _, g := range s.Gateways {
			g.AwaitSurvivable()
		}
		c := conference.New(t, s.Site)
		t.Logf("the top's death paused the others for %v", c.Survive(top, top.Kill))
		c.Finish()
	})
}

// awaitTop waits until one of the gateways is the top, and the others have merged below it.
func awaitTop(t *testing.T, top *rig.Gateway, gateways []*rig.Gateway) {
	t.Helper()
	for _, g := range gateways {
		lab.Eventually(t, g.Name+" has its place below "+top.Name, func() bool {
			var st struct {
				Domains []struct {
					Top, Merging bool
					Position     struct{ Top string }
				}
			}
			if g.StatusInto(&st) != nil {
				return false
			}
			d := st.Domains[0]
			return d.Top == (g == top) && !d.Merging && d.Position.Top == top.Name
		})
	}
}
