package secure

import (
	"bytes"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

func TestAConferenceStaysWholeBesideBadTerminals(t *testing.T) {
	t.Parallel()
	site := rig.NewSiteWith(t, rig.Shape{-1, 0, 1}, rig.Config{
		Security: keyFileLine(rig.WriteFile(t, "key", keygen(t))),
		Domain:   "[limits]\nhandshake_timeout = \"5s\"\nstall_timeout = \"4s\"",
	})
	g := site.Gateways[1]
	c := caller{t, site.LAN.AddHost("terminals"), g}
	s := site.Stream(2, rig.Bulk)
	s.WarmUp(site.Except(2)...)

	var bad sync.WaitGroup
	defer bad.Wait()
	dropped := func(what string, ended func() bool) {
		bad.Go(func() {
			if !ended() {
				t.Errorf("a terminal that %s was not dropped", what)
			}
		})
	}
	// A DT TPDU that says that more will follow.
	endless := x224.AppendTSDU(nil, make([]byte, 20_000), 8192)[:8192+4]
	random := rand.NewChaCha8([32]byte{})
	for range 20 {
		broken, _ := c.terminal()
		noise := make([]byte, 100)
		_, _ = random.Read(noise)
		rig.Must(t, broken.Write([][]byte{framed(noise), framed([]byte{0x64, 0})}))
		dropped("sends broken PDUs", func() bool { return hungUpOn(broken.NetConn()) })

		connected, _ := c.terminal()
		for _, conn := range []net.Conn{connected.NetConn(), c.circuit().NetConn()} {
			dropped("sends a TSDU with no end", func() bool { return repeat(conn, endless) })
		}
	}
	for range 2 {
		// The top answers these, so the answers cross the connection that the stream uses.
		asker, id := c.terminal()
		requests := bytes.Repeat(encode(t, &mcspdu.TokenTestRequest{Initiator: id, Token: 1}), 500)
		dropped("asks and never reads", func() bool { return repeat(asker.NetConn(), requests) })
	}
	for range 200 {
		halfway := c.circuit().NetConn()
		_, err := halfway.Write(bytes.Repeat(endless, 7))
		rig.Must(t, err)
		for _, conn := range []net.Conn{halfway, c.socket(t123Port), c.socket(mapPort)} {
			dropped("connects and says nothing", func() bool { return hungUpOn(conn) })
		}
	}
	s.Advance(100)

	s.Drain()
	var deaf []string
	for range 20 {
		terminal, id := c.terminal()
		ask[*mcspdu.ChannelJoinConfirm](terminal, &mcspdu.ChannelJoinRequest{Initiator: id, Channel: rig.Channel})
		deaf = append(deaf, terminal.NetConn().LocalAddr().String())
	}
	// Far more than their sockets hold: it can arrive only once they have been dropped.
	s.Send(32 * rig.MiB / rig.KiB)
	s.Finish()
	lab.Eventually(t, "the terminals that never read are gone", func() bool {
		var status struct {
			Domains []struct{ Connections []struct{ Peer string } }
		}
		rig.Must(t, g.StatusInto(&status))
		for _, connection := range status.Domains[0].Connections {
			if slices.Contains(deaf, connection.Peer) {
				return false
			}
		}
		return true
	})
	for _, g := range site.Gateways {
		peak := g.Process.PeakRSS()
		if t.Logf("%s peaked at %d MiB", g.Name, peak/rig.MiB); peak >= 150*rig.MiB {
			t.Errorf("%s is over 150 MiB", g.Name)
		}
	}
}
