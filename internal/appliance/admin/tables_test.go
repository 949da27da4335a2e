package admin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/mcs"
)

func tables(t *testing.T, s Status, all bool) string {
	t.Helper()
	var b strings.Builder
	if err := WriteTables(&b, s, noon, all); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestALongTableKeepsTheSlowestReceiver(t *testing.T) {
	s := sample()
	d := &s.Domains[0]
	for i := range 100 {
		d.MCS.Connections = append(d.MCS.Connections, mcs.ConnectionStatus{Peer: fmt.Sprint("192.0.2.9:", 2000+i), Scheme: "t123", Queued: int64(i) * 20_000})
	}
	s.Derive()
	expect(t, tables(t, s, false), `slowest receiver: at or beyond 192.0.2.9:2099, 2.0 MB behind`, ` above .*\n  t123://192.0.2.9:2099 `, `and 84 more`)
	if n := strings.Count(tables(t, s, true), "t123://"); n != 101 {
		t.Errorf("--all shows %d terminals", n)
	}
}

func TestGatewaysAtOneAddressAreNotGuessed(t *testing.T) {
	s := sample()
	s.Cluster[3].Address = s.Cluster[2].Address
	s.Derive()
	expect(t, tables(t, s, false), `^  map://192.0.2.3:40112 +- `, `^  map://192.0.2.1:1504 +gw1 `)
}
