package admin

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/mcs"
)

func outline(s *Status) (text string) {
	s.Derive()
	for _, n := range drawTree(s, nil).Domains[0].Nodes {
		text += fmt.Sprintf("%s < %s: %s, %d\n", n.ID, n.Parent, n.Path, n.Terminals)
	}
	return text
}

func TestTreeOfACluster(t *testing.T) {
	s := sample()
	s.Cluster[0].Summary = []byte(`{"domains": [{"name": "ops", "uplink": "198.51.100.1:1503", "path": "unicast", "connections": 3}]}`)
	s.Cluster[2].Summary = []byte(`{"later": 1, "domains": [{"name": "ops", "path": "multicast"}]}`)
	s.Cluster[3].Summary = []byte(`{"domains": [{"name": "ops", "path": "pigeon", "connections": -4}]}`)
	s.Cluster = append(s.Cluster, Member{Name: "of another domain"})
	const want = `peer 198.51.100.1:1503 < : , 0
gateway gw1 < peer 198.51.100.1:1503: unicast, 2
gateway gw3 < gateway gw2: multicast, 0
gateway gw4 < gateway gw2: , 0
gateway gw2 < gateway gw1: multicast, 1
`
	if got := outline(&s); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func TestTreeOfALoneGateway(t *testing.T) {
	s := sample()
	s.Cluster = nil
	s.Domains[0].Position = Position{}
	const want = `peer 192.0.2.1:1504 < : , 0
gateway gw2 < peer 192.0.2.1:1504: multicast, 1
peer 192.0.2.3:40112 < gateway gw2: multicast, 0
peer 192.0.2.4:51830 < gateway gw2: unicast, 0
`
	if got := outline(&s); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
	s.Domains[0].Flows = nil
	if got := outline(&s); strings.Count(got, "idle") != 3 {
		t.Errorf("with no flow:\n%s", got)
	}
}

func TestMeter(t *testing.T) {
	var m meter
	s := sample()
	d := &s.Domains[0]
	check := func(seconds float64, want *traffic) {
		t.Helper()
		got := m.read(noon.Add(time.Duration(seconds*float64(time.Second))), &s)["ops"].own
		if fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("at %v s: %+v, want %+v", seconds, got, want)
		}
	}
	check(0, nil)
	d.Groups[0].SentBytes += 1900
	d.Groups[0].RepairBytes += 100
	d.Groups[0].ReceivedBytes += 2_469_134
	d.Groups[0].ReceivedPackets += 200
	d.Groups[0].LostPackets += 4
	d.Peers[1].SavedBytes += 8000
	busy := &traffic{MulticastIn: 1.23e6, MulticastOut: 1000, Saved: 3000, Loss: 0.02}
	check(2, busy)
	check(2.1, busy)
	d.Groups = nil
	d.Peers[0].UnicastBytes += 40 // a heartbeat
	check(4, &traffic{})
	check(60, nil)
}

func TestSummaryFitsGossip(t *testing.T) {
	s := sample()
	for i := range 1000 {
		s.Domains = append(s.Domains, Domain{MCS: MCS{Name: fmt.Sprint("domain", i)}})
	}
	b := NewServer(configFor(&s)).Summary(t.Context())
	if got := parseSummary(b).domain("ops"); len(b) > cluster.MaxSummary || got.Path != "multicast" || got.Saved != 250e6 {
		t.Errorf("%d octets, %+v", len(b), got)
	}
}

func TestThePageListsTheLatestDropFirst(t *testing.T) {
	s := sample()
	d := &s.Domains[0]
	d.Dropped = append(d.Dropped, mcs.DropStatus{User: 1007, Cause: "fell behind", Count: 1})
	rows := drawTree(&s, nil).Domains[0].Dropped.Rows
	if len(rows) != 2 || rows[0].Who != "user 1007" || rows[1].Who != "map://192.0.2.9:40404" || rows[1].Cause != "receiver too slow" {
		t.Errorf("got %+v", rows)
	}
}

func TestThePageCountsTheViewersThatWereTurnedAway(t *testing.T) {
	s := sample()
	services, _ := listServices(&s.Domains[0])
	if got := services.Rows[0].TurnedAway; got != "3 refused, 1 dropped" {
		t.Errorf("got %q", got)
	}
}
