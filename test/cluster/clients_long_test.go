//go:build long

package cluster

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMAPClientsOutliveTheirGatewayWithNoBreak(t *testing.T) {
	ends := map[string]func(*rig.Gateway){
		"killed":  (*rig.Gateway).Kill,
		"stopped": (*rig.Gateway).Stop,
		"silent":  func(g *rig.Gateway) { g.Isolate() },
	}
	for name, end := range ends {
		t.Run("the top is "+name, func(t *testing.T) { clientsOutlive(t, true, end) })
		t.Run("a leaf is "+name, func(t *testing.T) { clientsOutlive(t, false, end) })
	}
}

// clientsOutlive ends the gateway of a pub and a sub. A further sub, at a gateway that lives, shows
// that pub has stayed in the domain. With no --reconnect, a break would end either command.
func clientsOutlive(t *testing.T, atTop bool, end func(*rig.Gateway)) {
	site := newSite(t, 3, false)
	own := form(t, site)
	if !atTop {
		own = without(site.Gateways, own)[0]
	}
	other := without(site.Gateways, own)[0]
	flags := []string{"--insecure", "--connect", fmt.Sprintf("map://%v,map://%v", own.IPv4, other.IPv4)}

	// A client takes the first gateway that answers.
	subHost := site.LAN.AddHost("sub")
	pubHost := site.LAN.AddHost("pub")
	subHost.Sever(other.Host)
	pubHost.Sever(other.Host)
	sub := rig.StartReceiver(t, subHost, rig.Bulk, flags...)
	s := site.Publish(pubHost, rig.Bulk, []*rig.Receiver{sub, rig.StartReceiver(t, other.Host, rig.Bulk)}, flags...)
	s.Trickle()
	s.Advance(10)
	subHost.Heal()
	pubHost.Heal()
	s.Advance(500)

	sub.LongestSilence()
	end(own)
	s.Advance(500)
	t.Logf("sub paused for %v", sub.LongestSilence())
	s.Finish()
}

func TestWhatPubHasSentOverASlowLinkOutlivesAGateway(t *testing.T) {
	t.Run("the top is stopped", func(t *testing.T) {
		publishSlowly(t, func(top, _ *rig.Gateway) { top.Stop() })
	})
	t.Run("the sender's gateway is killed", func(t *testing.T) {
		publishSlowly(t, func(_, senders *rig.Gateway) { senders.Kill() })
	})
}

// publishSlowly calls end as soon as pub has succeeded.
func publishSlowly(t *testing.T, end func(top, senders *rig.Gateway)) {
	site := newSite(t, 4, false)
	top := form(t, site)
	rest := without(site.Gateways, top)
	senders := rest[0]
	senders.Shape(4e6)
	subs := receivers(t, rig.Bulk, rest[1:])

	const messages = 3000
	var input []byte
	for n := range int64(messages) {
		input = rig.AppendMessage(input, n, rig.Bulk.Size)
	}
	pub := rig.Command(t, append([]string{"pub"}, rig.Bulk.PubFlags()...)...)
	pub.Stdin = bytes.NewReader(input)
	rig.Must(t, senders.Start(pub).Wait())
	end(top, senders)
	for _, sub := range subs {
		lab.Eventually(t, sub.Host.Name+" has every message", func() bool {
			ended := sub.Process.Exited()
			n := sub.Count(t)
			if ended && n < messages {
				t.Fatalf("%s has ended with %d messages of %d", sub.Process, n, messages)
			}
			return n == messages
		})
	}
}

// Standard input cannot be read again, so no break could be mended.
func TestATransferFromStandardInputSurvivesTheDeathOfTheTop(t *testing.T) {
	site := newDeepSite(t, "")
	top := site.top()
	rest := without(site.Gateways, top)
	recvs := map[string]*lab.Process{} // by directory
	for _, g := range rest[1:] {
		dir := t.TempDir()
		recvs[dir] = g.Start(rig.Command(t, "recv", "--channel", "7", "--dir", dir, "--name", g.Name, "--count", "1"))
	}
	const size = 16 * rig.MiB
	want, err := io.ReadAll(io.LimitReader(rand.NewChaCha8([32]byte{}), size))
	rig.Must(t, err)
	cmd := rig.Command(t, "send", "--channel", "7", "--receivers", fmt.Sprint(len(recvs)), "--rate", "8MB", "-")
	input, err := cmd.StdinPipe()
	rig.Must(t, err)
	send := rest[0].Start(cmd)

	_, err = input.Write(want[:size/2])
	rig.Must(t, err)
	top.Kill()
	_, err = input.Write(want[size/2:])
	rig.Must(t, err)
	rig.Must(t, input.Close())
	rig.Must(t, send.Wait())
	for dir, recv := range recvs {
		rig.Must(t, recv.Wait())
		got, err := os.ReadFile(filepath.Join(dir, "stdin"))
		rig.Must(t, err)
		if !bytes.Equal(got, want) {
			t.Errorf("%s has %d octets that are not the %d sent", recv, len(got), size)
		}
	}
}
