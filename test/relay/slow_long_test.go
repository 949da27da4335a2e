//go:build long

package relay

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A stream that waited for a port of a quarter of its rate would pass its deadline within seconds,
// so the others could not get all of it. It runs for longer than a stalled peer is kept.
func TestSlowPortDelaysNoOneAndStaysInTheConference(t *testing.T) {
	t.Parallel()
	for name, snoops := range map[string]bool{"a switch that snoops": true, "a switch that floods": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, rig.Shape{-1, 0, 0})
			top, healthy, slow := site.Gateways[0], site.Gateways[1], site.Gateways[2]
			remote := site.LAN.AddHost("terminal")
			if snoops {
				site.LAN.Snoop(lab.Snooping{Membership: 4 * time.Second, Querier: true})
			} else {
				remote.DropMulticast() // The flood would leave a plain terminal no room at all.
			}
			slow.SlowPort(2e6)
			remote.SlowPort(2e6)
			near, _ := startPlayer(t, top.Host)
			far, _ := startPlayer(t, healthy.Host)
			behindGateway, relay := startPlayer(t, slow.Host)
			behindTerminal, terminal := startPlayer(t, remote, "--connect", top.IPv4.String())
			startRelay(t, top.Host, "--from", "udp://"+inputAddress)

			source := startSource(t, top.Host, inputAddress)
			far.advance(t, 16*time.Second)
			sent := source.finish()
			near.expectAll(t, sent)
			far.expectAll(t, sent)
			for _, r := range []*recorder{behindGateway, behindTerminal} {
				if len(r.all()) < sent/20 || r.next() < sent/2 {
					t.Errorf("a slow player has come to datagram %d", r.next())
				}
				t.Logf("a slow player got %d of %d datagrams", len(r.all()), sent)
			}
			for _, p := range []*lab.Process{top.Process, slow.Process, relay, terminal} {
				if log := p.Log(); strings.Contains(log, "msg=disconnected") || strings.Contains(log, "break") {
					t.Errorf("%v has lost a connection:\n%s", p, log)
				}
			}
			relay.AwaitLog("datagrams were dropped")
		})
	}
}

func TestFrozenRelayAndGatewayDelayNoOne(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	top, healthy, frozen := site.Gateways[0], site.Gateways[1], site.Gateways[2]
	player, _ := startPlayer(t, healthy.Host)
	thawed, _ := startPlayer(t, frozen.Host)
	terminal := startRelay(t, healthy.Host, "--to", "udp://127.0.0.1:9")
	startRelay(t, top.Host, "--from", "udp://"+inputAddress)
	source := startSource(t, top.Host, inputAddress)
	player.advance(t, time.Second)

	terminal.Signal(syscall.SIGSTOP)
	frozen.Signal(syscall.SIGSTOP)
	player.advance(t, 8*time.Second)
	terminal.Signal(syscall.SIGCONT)
	frozen.Signal(syscall.SIGCONT)
	now := player.next()
	lab.Eventually(t, "the thawed gateway's player catches up", func() bool { return thawed.next() > now })
	player.expectAll(t, source.finish())
}
