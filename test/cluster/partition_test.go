package cluster

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAHealedPartitionPurgesNoOne(t *testing.T) { partition(t, 0) }

// partition cuts the LAN until both halves work by themselves, and for at least
// the given time.
func partition(t *testing.T, least time.Duration) {
	site := newSite(t, 5, true)
	top := form(t, site)
	far := without(site.Gateways, top)[:2]
	near := without(site.Gateways, far...)

	cut := time.Now()
	site.LAN.Partition(far[0].Host, far[1].Host)
	awaitMembers(len(near), near)
	awaitMembers(len(far), far)
	awaitOneDomain(t, near)
	awaitOneDomain(t, far)
	streams := []*rig.Stream{
		stream(t, site, rig.Format{Size: rig.KiB, Channel: 11}, near),
		stream(t, site, rig.Format{Size: rig.KiB, Channel: 12}, far),
	}
	// These attach during the cut, and get their first data after it.
	everyone := receivers(t, rig.Bulk, site.Gateways)
	time.Sleep(time.Until(cut.Add(least))) // the length of the cut is what is tested

	healed := time.Now()
	site.LAN.Rejoin()
	awaitOneDomain(t, site.Gateways)
	t.Logf("one domain again %v after a cut of %v", time.Since(healed), healed.Sub(cut))
	awaitMembers(len(site.Gateways), site.Gateways)

	across := site.Publish(far[0].Host, rig.Bulk, everyone)
	across.WarmUp(without(site.Gateways, far[0])...)
	for _, s := range append(streams, across) {
		s.Advance(100)
		s.Finish()
	}
}
