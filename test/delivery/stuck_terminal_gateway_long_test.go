//go:build long

package delivery

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

func isAt(drop mcs.DropStatus, h *lab.Host) bool {
	peer, err := netip.ParseAddrPort(drop.Peer)
	return err == nil && peer.Addr() == h.IPv4
}

func TestADroppedGatewayIsKeptOutForLongerEachTime(t *testing.T) {
	t.Parallel()
	for _, by := range []string{"map", "t123", "cluster", "island"} {
		t.Run(by, func(t *testing.T) { keepOut(t, by) })
	}
}

func keepOut(t *testing.T, by string) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	first := site.LAN.AddHost("gw0")
	cfg := rig.Config{Multicast: multicastOff, Domain: `min_throughput = "2 MB/s"`}
	scheme := by
	switch by {
	case "island":
		cfg.Multicast = ""
		scheme = "map"
	case "cluster":
		cfg.Domain += fmt.Sprintf("\n[cluster]\njoin = [\"%s\"]", first.IPv4)
	}
	parent := site.Join(first, cfg)
	s := site.Stream(top, rig.Format{Size: 16000}) // 13.3 counts any PDU as a full one
	if by != "cluster" {
		cfg.Uplink = fmt.Sprint(scheme, "://", first.IPv4)
	}
	cfg.Name = "slow"
	slow := site.Add(site.LAN.AddHost(cfg.Name), cfg.String())
	slow.SlowPort(4_000_000)
	slow.Serve()
	slow.AwaitTop(false)
	slow.Start(rig.Command(t, "sub", "--channel", fmt.Sprint(rig.Channel), "--reconnect"))
	s.Feed(1<<40, 400*rig.KiB, 100*time.Millisecond)

	var previous mcs.DropStatus
	for _, pause := range []time.Duration{2 * time.Second, 4 * time.Second} {
		var drop mcs.DropStatus
		s.Await("the slow gateway is dropped", func() bool {
			drops := droppedAt(t, parent)
			i := slices.IndexFunc(drops, func(d mcs.DropStatus) bool { return isAt(d, slow.Host) && d.Count > previous.Count })
			if i >= 0 {
				drop = drops[i]
			}
			return i >= 0
		})
		if got := drop.KeptOutUntil.Sub(drop.At); got != pause || drop.At.Before(previous.KeptOutUntil) {
			t.Fatalf("after %+v came %+v, want a pause of %v", previous, drop, pause)
		}
		previous = drop
	}
	s.Await("the slow gateway says why it is out", func() bool {
		table, _ := slow.Run("status") // it fails while the gateway is degraded
		return strings.Contains(string(table), "kept out for") && strings.Contains(string(table), "the domain's minimum")
	})
	s.Finish()
}

func TestADroppedMAPClientIsKeptOutAndToldWhy(t *testing.T) {
	t.Parallel()
	site := rig.NewSiteWith(t, rig.Shape{-1}, rig.Config{Multicast: multicastOff, Domain: `min_throughput = "2 MB/s"`})
	s := site.Stream(top, rig.Format{Size: 16000})
	slow := site.LAN.AddHost("slow")
	slow.SlowPort(4_000_000)
	address := fmt.Sprint("map://", site.Gateways[top].IPv4)
	sub := slow.Start(rig.Command(t, "sub", "--channel", fmt.Sprint(rig.Channel), "--reconnect", "--insecure", "--connect", address))
	s.Feed(1<<40, 400*rig.KiB, 100*time.Millisecond)
	sub.AwaitLog("kept out for 2s")
	other := rig.Command(t, "pub", "--channel", "900", "--insecure", "--connect", address)
	other.Stdin = strings.NewReader("hello\n")
	if _, err := slow.Output(other); err != nil {
		t.Errorf("another client on that host: %v", err)
	}
	lab.Eventually(t, "it has joined again", func() bool { return strings.Count(sub.Log(), "joined channel") > 1 })
	s.Finish()
}
