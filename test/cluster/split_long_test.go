//go:build long

package cluster

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/test/internal/conference"
)

func TestBothSidesOfAPartitionGoOnAndMergeAtTheCostOfOneContestedToken(t *testing.T) {
	site := newDeepSite(t, "")
	c := conference.New(t, site.Site)
	top := site.top()
	far := without(site.Gateways, top)[:2]
	pause := c.Split(far, func() { site.LAN.Partition(far[0].Host, far[1].Host) })
	t.Logf("within a side, the cut paused the terminals for %v", pause)

	// These two are no part of the conference, whose terminals must all be kept.
	const contested = 1
	var rivals []*mcs.User
	for _, g := range []*rig.Gateway{top, far[0]} {
		u, err := attach(t, g.Host)
		rig.Must(t, err)
		rig.Must(t, u.Grab(t.Context(), contested))
		rivals = append(rivals, u)
	}

	healed := time.Now()
	site.LAN.Rejoin()
	awaitOneDomain(t, site.Gateways)
	c.Reunite()
	t.Logf("all heard each other again %v after the cut", time.Since(healed))
	c.Finish()

	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	var holders, purged int
	for _, u := range rivals {
		status, err := u.Test(ctx, contested)
		switch {
		case err == nil && status == mcs.TokenSelfGrabbed:
			holders++
		case errors.Is(err, mcs.ReasonTokenPurged):
			purged++
		default:
			t.Errorf("user %d finds the token %v (error: %v)", u.ID(), status, err)
		}
	}
	if holders != 1 || purged != 1 {
		t.Errorf("%d users hold the token, and %d were purged; want one of each", holders, purged)
	}
}
