package delivery

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

const (
	shortStallTimeout = "[limits]\nstall_timeout = \"3s\""
	multicastOff      = "enabled = false"
)

// A stuckTerminal has joined the stream's channel, and reads only if it is told to.
type stuckTerminal struct {
	t   *testing.T
	tcs []*circuit // by priority
	id  mcspdu.UserID
}

func joinStuck(t *testing.T, from *lab.Host, to *rig.Gateway) *stuckTerminal {
	t.Helper()
	parameters := func(n, priorities, size int) mcspdu.DomainParameters {
		return mcspdu.DomainParameters{
			MaxChannelIDs: n, MaxUserIDs: n, MaxTokenIDs: n, NumPriorities: priorities, MaxHeight: n, MaxMCSPDUSize: size, ProtocolVersion: 2,
		}
	}
	most := parameters(65535, 4, 65535)
	first := dialCircuit(t, from, to, t123Port)
	response := first.ask(&mcspdu.ConnectInitial{Upward: true, Target: most, Minimum: parameters(1, 1, 1056), Maximum: most}).(*mcspdu.ConnectResponse)
	if response.Result != mcspdu.ResultSuccessful {
		t.Fatalf("the gateway answered %+v", response)
	}
	s := &stuckTerminal{t: t, tcs: []*circuit{first}}
	for p := 1; p < response.Parameters.NumPriorities; p++ {
		c := dialCircuit(t, from, to, t123Port)
		c.ask(&mcspdu.ConnectAdditional{CalledConnectID: response.CalledConnectID, Priority: mcspdu.Priority(p)})
		s.tcs = append(s.tcs, c)
	}
	s.id = confirmOf[*mcspdu.AttachUserConfirm](s, &mcspdu.AttachUserRequest{}).Initiator
	confirmOf[*mcspdu.ChannelJoinConfirm](s, &mcspdu.ChannelJoinRequest{Initiator: s.id, Channel: rig.Channel})
	return s
}

func (s *stuckTerminal) encode(p mcspdu.PDU) []byte {
	tsdu, err := mcspdu.Append(nil, mcspdu.Version2, p)
	rig.Must(s.t, err)
	return tsdu
}

func confirmOf[P mcspdu.PDU](s *stuckTerminal, request mcspdu.PDU) P {
	s.tcs[0].write(s.encode(request))
	for {
		p, err := mcspdu.Decode(mcspdu.Version2, s.tcs[0].read())
		rig.Must(s.t, err)
		if confirm, ok := p.(P); ok {
			return confirm
		}
	}
}

// keepsOn calls f on one TC ten times a second, until that fails or the test ends.
func (s *stuckTerminal) keepsOn(p mcs.Priority, f func(net.Conn) (int, error)) {
	c := s.tcs[p].conn.NetConn()
	context.AfterFunc(s.t.Context(), func() { c.Close() })
	var running sync.WaitGroup
	s.t.Cleanup(running.Wait)
	running.Go(func() {
		for {
			if _, err := f(c); err != nil {
				return
			}
			time.Sleep(100 * time.Millisecond)
		}
	})
}

func (s *stuckTerminal) claims(height int) {
	erect := s.encode(&mcspdu.ErectDomainRequest{SubHeight: height, SubInterval: int(time.Hour.Milliseconds())})
	framed := x224.AppendTSDU(nil, erect, x224.DefaultTPDUSize)
	s.keepsOn(mcs.Top, func(c net.Conn) (int, error) { return c.Write(framed) })
}

func (s *stuckTerminal) trickles() {
	sip := make([]byte, 400)
	s.keepsOn(mcs.High, func(c net.Conn) (int, error) { return c.Read(sip) })
}

func (s *stuckTerminal) address() string { return s.tcs[0].conn.NetConn().LocalAddr().String() }

func droppedAt(t *testing.T, g *rig.Gateway) []mcs.DropStatus {
	t.Helper()
	var status struct{ Domains []mcs.Status }
	rig.Must(t, g.StatusInto(&status))
	return status.Domains[0].Dropped
}

// A stuckSite has a sender at the top, a healthy receiver at each other gateway, and a
// host for stuck terminals, which call the lowest gateway of a chain of three.
type stuckSite struct {
	*rig.Site
	t       *testing.T
	stream  *rig.Stream
	culprit *lab.Host
	lowest  *rig.Gateway
}

func newStuckSite(t *testing.T, multicast string) *stuckSite {
	t.Parallel()
	site := rig.NewSiteWith(t, rig.Shape{-1, 0, 1}, rig.Config{Multicast: multicast, Domain: shortStallTimeout})
	return &stuckSite{Site: site, t: t, stream: site.Stream(top, rig.Bulk), culprit: site.LAN.AddHost("terminal"), lowest: site.Gateways[2]}
}

const twentyMB = 20_000

// expectOnlyDropped checks that all has arrived, and that the gateways name just last.
func (s *stuckSite) expectOnlyDropped(last *stuckTerminal, times int) {
	s.t.Helper()
	s.stream.Finish()
	last.tcs[0].awaitLogLine(s.lowest, "receiver too slow")
	drops := droppedAt(s.t, s.lowest)
	if len(drops) != 1 || drops[0].Peer != last.address() || drops[0].Count != times {
		s.t.Fatalf("the status names %+v, want %s, %d times", drops, last.address(), times)
	}
	s.t.Log(drops[0].Cause)
	table, err := s.lowest.Run("status")
	rig.Must(s.t, err)
	if !strings.Contains(string(table), drops[0].Cause) {
		s.t.Errorf("the tables do not tell of the drop:\n%s", table)
	}
	for _, g := range s.Except(2) {
		if drops := droppedAt(s.t, g); len(drops) > 0 {
			s.t.Errorf("%s has dropped %+v", g.Name, drops)
		}
	}
}

func TestOnlyAStuckTerminalIsDropped(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, multicast string
		tinyWindow      bool // each sip then shows in TCP's window
		pretend         func(*stuckTerminal)
	}{
		{name: "silent", pretend: func(*stuckTerminal) {}},
		{name: "long interval", pretend: func(s *stuckTerminal) { s.claims(0) }},
		{name: "great height", pretend: func(s *stuckTerminal) { s.claims(25) }},
		{name: "great height, multicast off", multicast: multicastOff, pretend: func(s *stuckTerminal) { s.claims(25) }},
		{name: "trickle", tinyWindow: true, pretend: (*stuckTerminal).trickles},
	} {
		t.Run(c.name, func(t *testing.T) {
			site := newStuckSite(t, c.multicast)
			if c.tinyWindow {
				site.culprit.SetSysctl("net.ipv4.tcp_rmem", "4096 4096 4096")
			}
			stuck := joinStuck(t, site.culprit, site.lowest)
			c.pretend(stuck)
			site.stream.Feed(twentyMB, 64*rig.KiB, 0)
			site.stream.Await("20 MB have arrived", func() bool { return site.stream.Receivers[1].Count(t) == twentyMB })
			site.expectOnlyDropped(stuck, 1)
		})
	}
}

func TestAStuckTerminalThatCallsAgainHarmsNoNeighbour(t *testing.T) {
	site := newStuckSite(t, "")
	s := site.stream
	s.Receivers = append(s.Receivers, rig.StartReceiver(t, site.culprit, rig.Bulk, "--connect", fmt.Sprint("t123://", site.lowest.IPv4)))
	s.Flood()
	limits := []string{"3s", "1.5s", "1.25s"}
	var stuck *stuckTerminal
	for _, limit := range limits {
		stuck = joinStuck(t, site.culprit, site.lowest)
		stuck.tcs[0].awaitLogLine(site.lowest, "took nothing for "+limit)
	}
	s.Await("20 MB have arrived", func() bool { return s.Receivers[1].Count(t) >= twentyMB })
	site.expectOnlyDropped(stuck, len(limits))
}
