package admin

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/service"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast/probe"
	"github.com/mapgw/mapgw/netcfg"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// sample is gw2, between gw1 and two gateways of which gw4 is on unicast and slow.
func sample() Status {
	const above, east, west = "192.0.2.1:1504", "192.0.2.3:40112", "192.0.2.4:51830"
	since := noon.Add(-95 * time.Minute)
	member := func(name string, host byte, parent string, depth int) Member {
		return Member{
			Name: name, Address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 1504), Started: since,
			Positions: []DomainPosition{{"ops", Position{Top: "gw1", Parent: parent, Depth: depth}}},
		}
	}
	s := Status{
		Name: "gw2", Listen: Listen{T123: "[::]:1503", MAP: "[::]:1504"}, Version: "v1.0.0", Started: since, Choice: Choice{"eth0", "it leads to 192.0.2.1"},
		Cluster:    []Member{member("gw1", 1, "", 0), member("gw2", 2, "gw1", 1), member("gw3", 3, "gw2", 2), member("gw4", 4, "gw2", 2)},
		Interfaces: []mapnet.InterfaceStatus{{Name: "eth0"}}, Queriers: []netcfg.QuerierStatus{{Other: netip.MustParseAddr("192.0.2.1")}},
		Security: mapnet.SecurityCounters{Replayed: 2},
		Domains: []Domain{{
			Uplink: Uplink{State: UplinkNone}, Survival: Survival{Reason: "gw4 runs an earlier release"},
			Services: []Service{{Kind: "view", Channel: 20, Name: ":5900", Rates: Rates{InRate: 410e3, OutRate: 380e3, FrameRate: 30}, Status: service.Status{
				State: "showing", Listen: []string{"[::]:5900"}, Presenter: "teacher:0", Width: 1920, Height: 1080, Sources: 1, Dropped: 12,
				ViewersRefused: 3, ViewersDropped: 1,
				Viewers: []service.Viewer{{Address: "192.0.2.78:41622", Protocol: "vnc", SentBytes: 52e6, Dropped: 12}},
			}}},
			MCS: MCS{Name: "ops", Users: 3, Channels: 1, Connections: []mcs.ConnectionStatus{
				{Peer: above, Scheme: "map", Upward: true, Since: since},
				{Peer: east, Scheme: "map", Since: since},
				{Peer: west, Scheme: "map", Queued: 64_000, Since: since},
				{Peer: "192.0.2.77:50214", Scheme: "t123", Height: 1, Since: noon.Add(-42 * time.Second)},
			}, Dropped: []mcs.DropStatus{
				{Peer: "192.0.2.9:40404", Scheme: "map", Cause: "receiver too slow", At: noon.Add(-time.Second), Count: 2, KeptOutUntil: noon.Add(3 * time.Second)},
			}},
			MAP: MAP{
				Flows: []mapnet.FlowStatus{{
					Channel: 7, Sender: 1001, From: above, Path: mapnet.Multicast, Reason: "multicast is proven", Unacknowledged: 900_000,
					To: []mapnet.PeerStatus{{Peer: east, Path: mapnet.Multicast, Unacknowledged: 12_000}, {Peer: west, Path: mapnet.Unicast, Unacknowledged: 900_000}},
				}},
				Groups: []mapnet.GroupStatus{{
					Channel: 7, Address: netip.MustParseAddrPort("239.192.14.9:1504"), Interface: "eth0", Joined: true,
					SentBytes: 9e6, RepairBytes: 1e6, ReceivedBytes: 140e6, ReceivedPackets: 100_000, LostPackets: 300,
				}},
				Peers: []mapnet.PeerCounters{
					{Peer: above, Upward: true, Interface: "eth0", Path: mapnet.Multicast},
					{Peer: east, Interface: "eth0", Path: mapnet.Multicast, SavedBytes: 150e6},
					{Peer: west, Interface: "eth0", Path: mapnet.Unicast, SavedBytes: 110e6, UnicastBytes: 40e6},
				},
				Counters: mapnet.Counters{UnicastBytes: 40e6, MulticastBytes: 9e6, RepairBytes: 1e6, SavedBytes: 260e6},
			},
		}},
	}
	s.Derive()
	return s
}

// configFor serves what s holds at each request, and accepts every change.
func configFor(s *Status) Config {
	return Config{
		Status: func(context.Context) (Status, error) {
			s.Derive()
			return *s, nil
		},
		Probe:  func(context.Context, string) (probe.Result, error) { return probe.Result{}, nil },
		Group:  func(context.Context, string, mcs.ChannelID, GroupAction) error { return nil },
		Drain:  func(context.Context, DrainAction) error { return nil },
		Names:  func() []string { return []string{"gw2.example.net"} },
		Logger: slog.Default(),
	}
}

func get(t *testing.T, s *Server, path string, want int) string {
	t.Helper()
	w := httptest.NewRecorder()
	s.Handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil))
	if w.Code != want {
		t.Fatalf("%s: status %d, want %d\n%s", path, w.Code, want, w.Body)
	}
	return w.Body.String()
}

func listen(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func expect(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("no %s in:\n%s", pattern, text)
		}
	}
}
