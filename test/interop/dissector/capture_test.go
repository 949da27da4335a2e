//go:build interop

package dissector

import (
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	mapnet "github.com/mapgw/mapgw/map"
)

// record captures a gateway's link while it joins, receives with loss, falls back and stops.
func record(t *testing.T, c rig.Config) (frames [][]byte, datagrams int) {
	site := rig.NewSiteWith(t, rig.Shape{-1, 0}, c)
	top := site.Gateways[0]
	h := site.LAN.AddHost("watched")
	capture := h.Capture()
	c.Uplink = "map://" + top.IPv4.String()
	g := site.Join(h, c)
	s := site.Stream(0, rig.Bulk)
	s.WarmUp(site.Except(0)...)
	if c.Security == "" {
		_, err := top.Run("probe")
		rig.Must(t, err)
	}
	g.Lose(0.02)
	s.Send(2000)
	s.Drain()
	g.Heal()
	s.Trickle()
	s.AwaitPath(rig.Multicast, g)
	g.DropMulticast()
	s.AwaitPath(rig.Unicast, g)
	s.Advance(20)
	s.Finish()
	g.Stop()
	lab.Eventually(t, "the capture has the end of the connection", func() bool {
		return slices.ContainsFunc(capture.Packets(), isFIN)
	})
	for _, p := range capture.Packets() {
		frames = append(frames, p.Frame)
		if p.Protocol == unix.IPPROTO_UDP {
			datagrams++
		}
	}
	return frames, datagrams
}

func isFIN(p lab.Packet) bool {
	const flagsAt = 14 + 20 + 13
	return p.Protocol == unix.IPPROTO_TCP && p.Frame[flagsAt]&1 != 0
}

func expectValues(t *testing.T, rows []row, want row) {
	t.Helper()
	for field, values := range want {
		got := slices.Compact(slices.Sorted(slices.Values(valuesOf(rows, field))))
		for _, value := range values {
			if !slices.Contains(got, value) {
				t.Errorf("%s is never %s, only %.20q", field, value, got)
			}
		}
	}
	for i, r := range rows {
		if r[malformed] != nil {
			t.Fatalf("frame %d is malformed: %v", i+1, r)
		}
	}
}

func fieldsOf(want row, more ...string) []string {
	for field := range want {
		more = append(more, field)
	}
	return more
}

func TestALabCaptureIsDissected(t *testing.T) {
	t.Parallel()
	frames, datagrams := record(t, rig.Config{})
	want := row{
		"mapgw.pdu": {
			"mapConnectRequest", "mapConnectConfirm", "mapArbitrateProtocolsRequest", "mapArbitrateProtocolsConfirm", "mapData",
			"mapAddGroupRequest", "mapDisableUnicastRequest", "mapEnableUnicastRequest", "mapEnableUnicastConfirm", "mapDisconnectRequest",
		},
		"mapgw.extension":       {"Start", "Acks", "Place", "Group", "Order", "Bulletin"},
		"mapgw.transport":       {"TCP", "UDP", "Reliable IPv4"},
		"mapgw.tcp.port":        {"1504"},
		"mapgw.ipv4":            {"198.18.0.1"},
		"mapgw.group.port":      {"1504"},
		"mapgw.start.channel":   {fmt.Sprint(rig.Channel)},
		"mapgw.start.priority":  {"1"},
		"mapgw_udp.kind":        {"1", "4"},
		"mapgw_udp.repair":      {"0", "1"},
		"mapgw_udp.range.count": {"1"},
		"_ws.col.Info":          {"path probe"},
	}
	rows := dissect(t, pcap(t, frames), fieldsOf(want, "mapgw_udp", "mapgw_udp.group", "mapgw.group.id", "mapgw_udp.stream", "mapgw.start.stream", "mapgw_udp.sealed")...)
	// What the connection announces is what the datagrams carry.
	want["mapgw.group.id"] = slices.Compact(valuesOf(rows, "mapgw_udp.group"))
	want["mapgw.start.stream"] = slices.Compact(valuesOf(rows, "mapgw_udp.stream"))
	expectValues(t, rows, want)
	if found, sealed := len(valuesOf(rows, "mapgw_udp")), len(valuesOf(rows, "mapgw_udp.sealed")); found != datagrams || sealed > 0 {
		t.Errorf("of %d datagrams, %d were dissected and %d taken for sealed", datagrams, found, sealed)
	}
}

func TestACaptureWithAKeyShowsWhatIsInTheClear(t *testing.T) {
	t.Parallel()
	frames, datagrams := record(t, rig.Config{Security: fmt.Sprintf("key_file = %q", rig.WriteFile(t, "key", mapnet.GenerateKey()))})
	want := row{"mapgw_udp.kind": {"1", "4"}, "mapgw_udp.seal.count": {"1", "2"}, "tls.handshake.type": {"1"}}
	rows := dissect(t, pcap(t, frames), fieldsOf(want, "mapgw.pdu")...)
	expectValues(t, rows, want)
	if sealed := len(valuesOf(rows, "mapgw_udp.seal.count")); sealed != datagrams || valuesOf(rows, "mapgw.pdu") != nil {
		t.Errorf("%d of %d datagrams are sealed, and these PDUs were found: %q", sealed, datagrams, valuesOf(rows, "mapgw.pdu"))
	}
}

func TestAClustersGreetingsBeaconsAndNotesAreNamed(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	first, second := site.LAN.AddHost("gw0"), site.LAN.AddHost("gw1")
	capture := first.Capture()
	for _, h := range []*lab.Host{first, second} {
		site.Add(h, fmt.Sprintf("name = %q\nsecurity.insecure = true\ncluster.join = ['%s']", h.Name, first.IPv4)).Serve()
	}
	site.Gateways[1].AwaitSurvivable()
	lab.Eventually(t, "there have been some beacons", func() bool {
		isOther := func(p lab.Packet) bool { return p.Protocol != unix.IPPROTO_UDP || !p.To.Addr().IsMulticast() }
		return len(slices.DeleteFunc(slices.Clone(capture.Packets()), isOther)) >= 4
	})
	var frames [][]byte
	for _, p := range capture.Packets() {
		frames = append(frames, p.Frame)
	}
	want := row{
		"_ws.col.Info":                {"beacon", "greeting: ask", "greeting: seen directly"},
		"mapgw_udp.greeting.sequence": {"1"},
		"mapgw.note.kind":             {"enlist", "welcome"},
	}
	expectValues(t, dissect(t, pcap(t, frames), fieldsOf(want)...), want)
}
