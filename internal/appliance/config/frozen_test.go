package config

import (
	"net/netip"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	mapnet "github.com/mapgw/mapgw/map"
)

func TestFullFileSetsEveryKey(t *testing.T) {
	c, err := Load("testdata/full.toml")
	if err != nil {
		t.Fatal(err)
	}
	for _, table := range allTables() {
		for _, s := range table.settings {
			header := Key(table.name)
			if k := header.child(s.name); !c.has(k) && !c.has(header.at(0).child(s.name)) && !c.has(header.at(1).child(s.name)) {
				t.Errorf("full.toml lacks %s", k)
			}
		}
	}
}

// Printing the settings and reading them back would miss a key that changed its meaning.
func TestFrozenFileStillMeansTheSame(t *testing.T) {
	c, err := Load("testdata/frozen/2026-12.toml")
	if err != nil {
		t.Fatal(err)
	}
	testdata, err := filepath.Abs("testdata")
	if err != nil {
		t.Fatal(err)
	}
	prefix := netip.MustParsePrefix
	addr := netip.MustParseAddr
	for _, pair := range [][2]any{
		{c.Listen, Listen{T123: "[::]:2503", MAP: ":2504"}},
		{c.AdminNames, []string{"gw1.example.net"}},
		{c.Multicast, Multicast{
			Interface: "eth0", Groups: []netip.Prefix{prefix("ff15::/96"), prefix("232.1.0.0/16")},
			Port: 2504, ReportPort: 2507, TTL: 4, Proxy: mapnet.ProxyAlways, SharedGroup: true, MinReceivers: 3, Connections: 2,
		}},
		{c.Security, Security{
			KeyFile: testdata + "/frozen/key", Allow: []netip.Prefix{prefix("192.0.2.0/24"), prefix("::1/128")},
			TLSCert: "/etc/mapgw/gw.crt", TLSKey: testdata + "/private/gw.key",
		}},
		{c.Cluster, Cluster{
			Enabled: true, Join: []string{"gw2.example.net", "192.0.2.3:2506", "2001:db8::3"},
			Bind: addr("192.0.2.9"), Advertise: addr("198.51.100.9"), Port: 2506, Priority: -5, Fanout: 4,
		}},
		{c.Host, Host{
			LinkUp: true, Route: true, Join: []netip.Addr{addr("239.192.0.1"), addr("ff15::1")},
			Querier: true, QueryInterval: time.Minute, StateFile: "/var/lib/mapgw/host.json",
		}},
		{c.Limits, Limits{
			StallTimeout: 90 * time.Second, HandshakeTimeout: 500 * time.Millisecond, MergeTimeout: time.Minute,
			Connections: 400, ConnectionsPerAddress: 40, Handshakes: 100, HandshakesPerAddress: 10,
			PendingRequests: 500, ConnectSize: 16384, Flows: 1000, Groups: 50, RepairShare: 25,
			HandshakeMemory: 8 << 20, BERNesting: 32, PlaceTimeout: 5 * time.Second,
		}},
		{c.Domains[0], fullDomain},
		{c.Domains[1].TLSCA, "/etc/mapgw/ca.crt"},
		{c.Peers(), []string{"192.0.2.1:1504", "gw2.example.net", "192.0.2.3:2506", "2001:db8::3"}},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("got %+v\nwant %+v", pair[0], pair[1])
		}
	}
}
