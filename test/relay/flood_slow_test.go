//go:build slow

package relay

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The stream leaves the slow port's connection a few kB/s. At that pace the rest of the
// reliable data would take minutes, for all its receivers.
func TestFloodedGatewayKeepsUpWithReliableDataOrIsDropped(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	top, healthy, slow := site.Gateways[0], site.Gateways[1], site.Gateways[2]
	slow.SlowPort(2e6)
	player, _ := startPlayer(t, healthy.Host)
	startPlayer(t, slow.Host)
	startRelay(t, top.Host, "--from", "udp://"+inputAddress)
	reliable := site.Stream(0, rig.Bulk)
	reliable.Feed(math.MaxInt64, rig.KiB, 50*time.Millisecond)
	reliable.Advance(1)
	behindSlowPort := reliable.Receivers[2]
	reliable.Receivers = slices.Delete(reliable.Receivers, 2, 3)

	source := startSource(t, top.Host, inputAddress)
	player.advance(t, 40*time.Second)
	reliable.Finish()
	lab.Eventually(t, "the slow gateway has all, or is dropped and named", func() bool {
		return behindSlowPort.Count(t) == reliable.Sent() || strings.Contains(top.Process.Log(), "receiver too slow")
	})
	player.expectAll(t, source.finish())
}
