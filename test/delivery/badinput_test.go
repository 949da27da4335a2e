package delivery

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

const t123Port, mapPort = 1503, 1504

// A circuit is a transport connection on which the test speaks for itself.
type circuit struct {
	t       *testing.T
	conn    *x224.Conn
	pending [][]byte
}

func dialCircuit(t *testing.T, from *lab.Host, to *rig.Gateway, port uint16) *circuit {
	t.Helper()
	tcp, err := from.Dial(t.Context(), "tcp", netip.AddrPortFrom(to.IPv4, port))
	rig.Must(t, err)
	t.Cleanup(func() { tcp.Close() })
	rig.Must(t, tcp.SetDeadline(time.Now().Add(lab.Patience)))
	conn, err := x224.Connect(tcp)
	rig.Must(t, err)
	return &circuit{t: t, conn: conn}
}

func (c *circuit) write(tsdu []byte) {
	c.t.Helper()
	rig.Must(c.t, c.conn.Write([][]byte{x224.AppendTSDU(nil, tsdu, x224.DefaultTPDUSize)}))
}

// read returns the next TSDU, or nil once the gateway has closed in order.
func (c *circuit) read() []byte {
	c.t.Helper()
	if len(c.pending) == 0 {
		var err error
		if c.pending, err = c.conn.Read(); errors.Is(err, io.EOF) {
			return nil
		}
		rig.Must(c.t, err)
	}
	tsdu := c.pending[0]
	c.pending = c.pending[1:]
	return tsdu
}

func (c *circuit) ask(request mcspdu.PDU) mcspdu.PDU {
	c.t.Helper()
	tsdu, err := mcspdu.AppendConnect(nil, request)
	rig.Must(c.t, err)
	c.write(tsdu)
	answer, err := mcspdu.DecodeConnect(c.read())
	rig.Must(c.t, err)
	return answer
}

// connectTerminal makes a version 2 MCS connection and returns its first circuit.
func connectTerminal(t *testing.T, from *lab.Host, to *rig.Gateway) *circuit {
	t.Helper()
	least := mcspdu.DomainParameters{
		MaxChannelIDs: 1, MaxUserIDs: 1, NumPriorities: 1, MaxHeight: 1, MaxMCSPDUSize: 1056, ProtocolVersion: 2,
	}
	most := mcspdu.DomainParameters{
		MaxChannelIDs: 65535, MaxUserIDs: 65535, MaxTokenIDs: 65535, NumPriorities: 4,
		MaxHeight: 65535, MaxMCSPDUSize: 1 << 20, ProtocolVersion: 2,
	}
	first := dialCircuit(t, from, to, t123Port)
	answer := first.ask(&mcspdu.ConnectInitial{Upward: true, Target: most, Minimum: least, Maximum: most})
	response, ok := answer.(*mcspdu.ConnectResponse)
	if !ok || response.Result != mcspdu.ResultSuccessful {
		t.Fatalf("the gateway answered %+v", answer)
	}
	for p := 1; p < response.Parameters.NumPriorities; p++ {
		answer := dialCircuit(t, from, to, t123Port).ask(&mcspdu.ConnectAdditional{CalledConnectID: response.CalledConnectID, Priority: mcspdu.Priority(p)})
		if result, ok := answer.(*mcspdu.ConnectResult); !ok || result.Result != mcspdu.ResultSuccessful {
			t.Fatalf("for priority %d the gateway answered %+v", p, answer)
		}
	}
	return first
}

// awaitLogLine waits for one line of g's log that holds the circuit's address and the text.
func (c *circuit) awaitLogLine(g *rig.Gateway, text string) {
	c.t.Helper()
	peer := c.conn.NetConn().LocalAddr().String()
	lab.Eventually(c.t, fmt.Sprintf("%s logs %s with %q", g.Name, peer, text), func() bool {
		for line := range strings.Lines(g.Process.Log()) {
			if strings.Contains(line, peer) && strings.Contains(line, text) {
				return true
			}
		}
		return false
	})
}

func TestAMalformedPDUEndsOnlyItsConnection(t *testing.T) {
	site := rig.NewSite(t, tree)
	g, stranger := site.Gateways[interior], site.LAN.AddHost("terminal")
	s := site.Stream(lastLeaf, rig.Bulk)
	s.WarmUp(site.Except(lastLeaf)...)

	terminal := connectTerminal(t, stranger, g)
	truncated := []byte{0x64, 0x00} // a SendDataRequest that ends inside its initiator
	terminal.write(truncated)
	var reject *mcspdu.RejectMCSPDUUltimatum
	for tsdu := terminal.read(); tsdu != nil; tsdu = terminal.read() {
		pdu, err := mcspdu.Decode(mcspdu.Version2, tsdu)
		rig.Must(t, err)
		if r, ok := pdu.(*mcspdu.RejectMCSPDUUltimatum); ok {
			reject = r
		}
	}
	if reject == nil || reject.Diagnostic != mcspdu.DiagnosticInvalidPEREncoding || !bytes.Equal(reject.InitialOctets, truncated) {
		t.Errorf("11.16: the rejection was %+v, want %s and %x", reject, mcspdu.DiagnosticInvalidPEREncoding, truncated)
	}
	rig.Must(t, terminal.conn.NetConn().Close())
	terminal.awaitLogLine(g, mcspdu.DiagnosticInvalidPEREncoding.String())

	// Before a connection is made there is no PDU to reject with, on either port.
	for _, port := range []uint16{t123Port, mapPort} {
		c := dialCircuit(t, stranger, g, port)
		c.write([]byte{0x00})
		for c.read() != nil {
			t.Logf("port %d answered before it closed", port)
		}
		rig.Must(t, c.conn.NetConn().Close())
		c.awaitLogLine(g, "")
	}

	s.Advance(100)
	s.ExpectPath(rig.Multicast, site.Except(lastLeaf)...)
	s.Finish()
}

func TestABadConfigurationNamesTheFileLineAndKey(t *testing.T) {
	h := lab.New(t).AddHost("gw")
	for _, c := range []struct{ command, line, key string }{
		{"check", `intreface = "eth0"`, "intreface"},
		{"check", `groups = "10.0.0.0/8"`, "multicast.groups"},
		{"serve", `groups = 5`, "multicast.groups"},
	} {
		file := rig.WriteFile(t, "gw.toml", "name = \"gw\"\n[multicast]\n"+c.line+"\n[[domain]]\nname = \"ops\"\n")
		p := h.Start(rig.Command(t, c.command, "--config", file))
		exit, failed := errors.AsType[*exec.ExitError](p.Wait())
		if !failed || exit.ExitCode() != 1 || !strings.Contains(p.Log(), file+":3:") || !strings.Contains(p.Log(), c.key) {
			t.Errorf("%s with %s: %v, and it said %q", c.command, c.line, p.Wait(), p.Log())
		}
	}
}
