//go:build compat

package compat

import (
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAMixedClusterNamesTheReleaseAndFormsAnewWithoutItsTop(t *testing.T) {
	bothWays(t, "is the top", func(t *testing.T, top, other version) {
		s := newCluster(t, top, other, today)
		old := s.Gateways[0]
		if top.name == today.name {
			old = s.Gateways[1]
		}
		witness := s.Gateways[2]
		lab.Eventually(t, "the status names "+old.Name, func() bool {
			var status admin.Status
			return witness.StatusInto(&status) == nil && status.Domains[0].Survival.Reason == old.Name+" runs an earlier release"
		})
		if top.name == today.name {
			_, err := s.Gateways[0].Output(rig.Command(t, "drain"))
			if err == nil || !strings.Contains(err.Error(), "earlier release") {
				t.Errorf("drain gave %v", err)
			}
		}

		s.Gateways[0].Stop()
		s.Gateways[1].AwaitTop(true)
		lab.Eventually(t, "the rest have the next top", func() bool {
			var status admin.Status
			return witness.StatusInto(&status) == nil && status.Domains[0].Position.Top == s.Gateways[1].Name
		})
		publish(t, s, rig.Bulk, witness, s.Gateways[1]).Finish()
	})
}
