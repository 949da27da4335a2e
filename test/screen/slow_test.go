//go:build long || interop

package screen

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A gateway that leaves the group is sent a copy of its own, as far as its port goes. How large a
// part of the whole that is depends on the machine's speed, so it is held to the port's rate.
func TestAGatewayBehindASlowPortCostsOthersLittleAndEndsUpExact(t *testing.T) {
	t.Parallel()
	const portRate = 2_000_000 // bits a second
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	top := site.Gateways[0]
	p := present(t, top.Host, 1)
	quick := watch(t, site.Gateways[1].Host)
	slow := watch(t, site.Gateways[2].Host)
	awaitExact(t, p, quick, slow)
	show := func() (sent, atQuick float64) {
		sentBefore := top.Sent()
		atQuickBefore := quick.host.Received()
		for range 40 {
			p.Speckle(window)
			awaitExact(t, p, quick)
		}
		t.Log("the second gateway was exact in", awaitExact(t, p, slow))
		return float64(top.Sent() - sentBefore), float64(quick.host.Received() - atQuickBefore)
	}
	usual, usualAtQuick := show()
	slow.host.SlowPort(portRate)
	began := time.Now()
	sent, atQuick := show()
	portful := time.Since(began).Seconds() * portRate / 8
	t.Logf("a slow port makes the presenter's host send %.2f times as much, and the other host get %.2f times", sent/usual, atQuick/usualAtQuick)
	if atQuick > 1.25*usualAtQuick {
		t.Error("the second figure is over 1.25")
	}
	if sent-usual > 2*portful {
		t.Errorf("%.0f more octets were sent, while the port could carry %.0f", sent-usual, portful)
	}
}
