//go:build long

package relay

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The gateways run the relays themselves. The repair of the tree may outlast the deadline on a
// loaded machine, so a gap is allowed, and nothing else is.
func TestPlayerStaysConnectedWhenTheTopIsKilled(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	hosts := []*lab.Host{site.LAN.AddHost("top"), site.LAN.AddHost("source"), site.LAN.AddHost("player")}
	for i, tables := range []string{
		"priority = 1",
		fmt.Sprintf("[[relay]]\nchannel = 30\nfrom = 'udp://%s'", inputAddress),
		fmt.Sprintf("[[relay]]\nchannel = 30\nto = 'http://%s'", httpAddress),
	} {
		const common = "name = %q\nsecurity.insecure = true\n[cluster]\njoin = ['%s']\n"
		site.Add(hosts[i], fmt.Sprintf(common, hosts[i].Name, hosts[0].IPv4)+tables).Serve()
	}
	for _, g := range site.Gateways[1:] {
		g.AwaitTop(false)
		g.AwaitSurvivable()
		g.Process.AwaitLog("msg=joined")
	}
	var player recorder
	c := request(t, hosts[2])
	go func() { _, _ = c.(*net.TCPConn).WriteTo(&player) }()
	site.Gateways[2].Process.AwaitLog("player connected")
	datagrams := func() [][]byte {
		_, body, _ := bytes.Cut(bytes.Join(player.all(), nil), []byte("\r\n\r\n"))
		return slices.Collect(slices.Chunk(body[:len(body)-len(body)%datagramSize], datagramSize))
	}
	advance := func(d time.Duration) {
		goal := len(datagrams()) + int(d/burstEvery)*burstLen
		lab.Eventually(t, "the stream goes on", func() bool { return len(datagrams()) >= goal })
	}

	source := startSource(t, hosts[1], inputAddress)
	advance(time.Second)
	site.Gateways[0].Kill()
	advance(3 * time.Second)
	sent := source.finish()
	lab.Eventually(t, "the last datagram has come", func() bool {
		all := datagrams()
		return bytes.Equal(all[len(all)-1], numbered(sent-1))
	})
	if !slices.IsSortedFunc(datagrams(), bytes.Compare) {
		t.Error("the datagrams are out of order")
	}
	t.Logf("%d of %d datagrams came", len(datagrams()), sent)
}
