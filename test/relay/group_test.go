package relay

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// One host sends a channel to a group, and takes that group into the same channel. The hosts have
// no route to the groups.
func TestGroupsInAndOutWithALoop(t *testing.T) {
	t.Parallel()
	for name, groups := range map[string][2]string{
		"IPv4": {"239.1.1.1:5004", "239.1.1.2:5004"},
		"IPv6": {"[ff15::1:1]:5004", "[ff15::1:2]:5004"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, rig.Shape{-1, 0})
			a, b := site.Gateways[0].Host, site.Gateways[1].Host
			second := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(groups[1]))
			iface := b.Interface("eth0")
			player := record(t, func() (*net.UDPConn, error) { return net.ListenMulticastUDP("udp", iface, second) }, b)

			// A source on a's loopback reaches the first group by way of channel 31.
			startRelay(t, a, "--channel", "31", "--from", "udp://"+inputAddress, "--to", "udp://"+groups[0])
			startRelay(t, a, "--to", "udp://"+groups[1]+"?ttl=2")
			startRelay(t, a, "--from", "udp://"+groups[0])
			looped := startRelay(t, a, "--from", "udp://"+groups[1])
			source := startSource(t, a, inputAddress)
			looped.AwaitLog("there is a loop")
			player.advance(t, 200*time.Millisecond)
			sent := source.finish()
			lab.Eventually(t, "the last datagram has come", func() bool { return player.next() == sent })
			// A few may go round before the input has heard from the output.
			if got := len(player.all()); got < sent*3/4 || got > 2*sent {
				t.Errorf("%d datagrams were sent, and %d have come", sent, got)
			}
		})
	}
}

func TestPlayersObeyAllow(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1})
	gateway, neighbour := site.Gateways[0].Host, site.LAN.AddHost("player")
	startRelay(t, gateway, "--to", "http://:8080")
	strict := startRelay(t, gateway, "--to", "http://:8081", "--allow", "198.51.100.0/24")
	for port, wantServed := range map[uint16]bool{8080: true, 8081: false} {
		c := dial(t, neighbour, "tcp", netip.AddrPortFrom(gateway.IPv4, port).String())
		_, _ = fmt.Fprint(c, "HEAD / HTTP/1.0\r\n\r\n") // The relay may have hung up already.
		if answer, _ := io.ReadAll(c); (len(answer) > 0) != wantServed {
			t.Errorf("port %d answers %q", port, answer)
		}
	}
	strict.AwaitLog("not in --allow")
}
