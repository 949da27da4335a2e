package screen

import (
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAStillPictureIsExactWithLossAndWithNoMulticast(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1})
	top := site.Gateways[0]
	lossy := site.LAN.AddHost("lossy")
	lossy.Lose(0.05)
	blocked := site.LAN.AddHost("blocked")
	blocked.DropMulticast()
	p := present(t, top.Host, 1)
	pupils := []*pupil{watch(t, lossy, overMAP(top)...), watch(t, blocked, overMAP(top)...)}
	p.play(10)
	awaitExact(t, p, pupils...)
	if lossy.Dropped() == 0 || blocked.Dropped() == 0 {
		t.Error("a fault has met no datagram")
	}
}
