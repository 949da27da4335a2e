package admin

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func TestMetrics(t *testing.T) {
	s := sample()
	text := get(t, NewServer(configFor(&s)), "/metrics", http.StatusOK)
	expect(t, text, `^mapgw_saved_bytes_total{domain="ops"} 2\.6e\+08$`, `^mapgw_flows{domain="ops",path="multicast"} 1$`,
		`^mapgw_slowest_receiver_backlog_bytes{domain="ops",peer="gw4"} 900000$`, `^mapgw_peer_on_unicast{domain="ops",peer="gw4"} 1$`,
		`^mapgw_peer_on_unicast{domain="ops",peer="gw3"} 0$`, `^mapgw_peer_connections{domain="ops",peer="192.0.2.77"} 1$`,
		`^mapgw_group_lost_packets_total{channel="7",domain="ops"} 300$`, `^mapgw_datagrams_rejected_total{reason="replayed"} 2$`,
		`^mapgw_recent_drops{domain="ops",peer="192.0.2.9"} 2$`,
		`^mapgw_service_viewers_refused_total{channel="20",.*} 3$`, `^mapgw_service_viewers_dropped_total{channel="20",.*} 1$`,
		`^mapgw_build_info{.*version="v1.0.0"} 1$`, `^go_goroutines `, `^process_open_fds `)
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
}

func (d *Domain) addPeer(peer string, sent uint64) {
	d.MCS.Connections = append(d.MCS.Connections, mcs.ConnectionStatus{Peer: peer, Scheme: "map"})
	d.Peers = append(d.Peers, mapnet.PeerCounters{Peer: peer, UnicastBytes: sent})
}

func TestACounterDoesNotFallWhenAConnectionEnds(t *testing.T) {
	s := Status{Domains: []Domain{{MCS: MCS{Name: "ops"}}}}
	d := &s.Domains[0]
	server := NewServer(configFor(&s))
	sent := func(n int) {
		t.Helper()
		expect(t, get(t, server, "/metrics", http.StatusOK), fmt.Sprintf(`^mapgw_peer_sent_bytes_total{domain="ops",peer="192.0.2.9"} %d$`, n))
	}
	d.addPeer("192.0.2.9:1", 100)
	d.addPeer("192.0.2.9:2", 20)
	sent(120)
	d.MCS.Connections = nil
	d.Peers = nil
	d.addPeer("192.0.2.9:2", 25)
	sent(125)
	d.Peers[0].UnicastBytes = 3 // a new connection from the same port
	sent(128)
	d.MCS.Connections = nil
	d.Peers = nil
	if text := get(t, server, "/metrics", http.StatusOK); strings.Contains(text, "192.0.2.9") {
		t.Errorf("the peer outlasts its connections:\n%s", text)
	}
}

func TestSeriesAreBounded(t *testing.T) {
	s := Status{Domains: []Domain{{MCS: MCS{Name: "ops"}}}}
	d := &s.Domains[0]
	server := NewServer(configFor(&s))
	for round := 1; round <= 2; round++ {
		for i := range 500 {
			d.addPeer(fmt.Sprintf("[2001:db8:%d::%x]:9", round, i), 1)
			d.Groups = append(d.Groups, mapnet.GroupStatus{Channel: mcs.ChannelID(1000*round + i), SentBytes: 1})
		}
		text := get(t, server, "/metrics", http.StatusOK)
		for _, name := range []string{"mapgw_peer_sent_bytes_total", "mapgw_group_sent_bytes_total"} {
			if n := strings.Count(text, name+"{"); n != mostSeries+1 {
				t.Errorf("%s has %d series", name, n)
			}
			expect(t, text, fmt.Sprintf(`^%s{.*"\(other\)".*} %d$`, name, 500*round-mostSeries))
		}
	}
}
