//go:build long

package relay

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A gateway that took its switch for one that floods would go back to the group, and the stream
// would then starve its reliable data.
func TestReliableDataPassesAPortThatIsTooSlowForTheStream(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	top, healthy, slow := site.Gateways[0], site.Gateways[1], site.Gateways[2]
	site.LAN.Snoop(lab.Snooping{Membership: 4 * time.Second, Querier: true})
	slow.SlowPort(2e6)
	player, _ := startPlayer(t, healthy.Host)
	_, relay := startPlayer(t, slow.Host)
	startRelay(t, top.Host, "--from", "udp://"+inputAddress)
	reliable := site.Stream(0, rig.Bulk)
	reliable.Feed(math.MaxInt64, rig.KiB, 50*time.Millisecond)
	reliable.Advance(1)

	source := startSource(t, top.Host, inputAddress)
	player.advance(t, 8*time.Second)
	if log := slow.Process.Log(); strings.Contains(log, "may not snoop") {
		t.Fatalf("the switch is taken for one that floods:\n%s", log)
	}
	relay.AwaitLog("datagrams were dropped")
	reliable.Finish()
	player.expectAll(t, source.finish())
}
