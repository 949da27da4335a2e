//go:build long

package delivery

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

// Multicast, its repairs and the connection share a port whose queue is 700 ms long. The
// sender changes channel, so each message also needs a permit from the connection.
func TestAHealthyGatewayBehindACrawlingPortIsKept(t *testing.T) {
	t.Parallel()
	site := rig.NewSiteWith(t, rig.Shape{-1, 0}, rig.Config{Security: newKey(t), Domain: "[limits]\nstall_timeout = \"3s\""})
	site.Gateways[1].SlowPort(400_000)
	sender, reader := attachUser(t, site.Gateways[0]), attachUser(t, site.Gateways[1], 7, 8)
	const messages = 1200 // about 35 s
	text := func(i int) string { return fmt.Sprintf("%1000d", i) }
	sent := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < messages && err == nil; i++ {
			err = sender.Send(sender.ctx, mcs.ChannelID(7+i%2), []byte(text(i)))
		}
		sent <- err
	}()
	for i := range messages {
		reader.expect(text(i))
	}
	rig.Must(t, <-sent)
	for _, g := range site.Gateways {
		if log := g.Process.Log(); strings.Contains(log, "msg=disconnected") {
			t.Errorf("%s has lost a connection:\n%s", g.Name, log)
		}
	}
}
